import { ask, type Eventually, settle } from "../../core/callbacks.ts";
import { checkCount } from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { readClock } from "../../core/time/clock_reading.ts";
import { ConditionWaiters } from "../../core/wait/condition_waiters.ts";
import type { Drain } from "../../core/close/drain.ts";
import { QueueFullError } from "../../core/errors.ts";
import { Trace, traceCall } from "../../core/lease/leaks.ts";
import { promiseOf, type TakeBack } from "../../core/lease/loan.ts";
import { timeoutError } from "../../core/abort/race.ts";
import type { AcquireOptions, WaitOptions } from "../../core/types.ts";
import { WaitQueue } from "../../core/wait/wait_queue.ts";
import { type HookFailure, Hooks, type Step } from "../hooks.ts";
import { Totals } from "../stats.ts";
import type { DestroyReason, PoolLease, PoolStats } from "../types.ts";
import { AbandonedLeases } from "./abandoned.ts";
import { type Budget, BudgetShare } from "./budget.ts";
import { Callers } from "./callers.ts";
import type { Config } from "./config.ts";
import { hasFreeSlot, isAllLent, isBelowMinimum, needsSlot, nextIdle, warmGoal } from "./demand.ts";
import { IdleChecks } from "./idle_checks.ts";
import { IdleDates } from "./idle_dates.ts";
import { IdleTimer } from "./idle_timer.ts";
import { Inventory } from "./inventory.ts";
import { RefillBackoff } from "./refill_backoff.ts";
import { Resource, ResourceLoan } from "./resource.ts";
import { idleRetirementReason, retirementReason } from "./retirement.ts";

/** What makes a lender one key among several. */
export interface Keyed<T> {
  readonly budget: Budget<Lender<T>>;
  /** Called while it has no slot and no waiter. */
  emptied(): void;
}

/**
 * The coordinator of a `Pool`, and of each key of a `KeyedPool`: the one part that acts, on what the others decide. Work
 * is done for the queue, not for one caller, so whoever gives up cancels nothing. Any hook may call back in.
 */
export class Lender<T> {
  readonly label: string;
  readonly action: string;
  readonly #drain: Drain;
  readonly #factory: (signal: AbortSignal) => Eventually<T>;
  readonly #inventory: Inventory<T>;
  readonly #hooks: Hooks<T>;
  readonly #callers: Callers<PoolLease<T>>;
  /** Callers of `warm`, with their counts. */
  readonly #warmers: WaitQueue<void, number>;
  readonly #conditions = new ConditionWaiters(() => this.describe());
  readonly #backoff = new RefillBackoff(() => this.dispatch());
  readonly #idleTimer = new IdleTimer(() => this.#sweep());
  readonly #idleChecks: IdleChecks<T>;
  readonly #idleDates: IdleDates<T>;
  readonly #abandoned: AbandonedLeases<T> | undefined;
  readonly #keyed: Keyed<T> & { share: BudgetShare<Lender<T>> } | undefined;
  #config: Config<T>;
  #totals = new Totals();
  /** Set for a key that was removed, until it is asked for again: it is not kept at its minimum. */
  #dormant = false;
  /** Whether the hooks before the last loan returned a promise. */
  #preparingWaits = false;
  /** What `#preparesAtOnce` leaves for when its caller has joined the queue. */
  #unfinished: (() => void) | undefined;
  #dispatching = false;
  #changed = false;

  constructor(
    label: string,
    drain: Drain,
    config: Config<T>,
    factory: (signal: AbortSignal) => Eventually<T>,
    keyed?: Keyed<T>,
  ) {
    this.label = label;
    this.action = `acquire from ${label}`;
    this.#drain = drain;
    this.#config = config;
    this.#factory = factory;
    this.#inventory = new Inventory(drain);
    this.#idleChecks = new IdleChecks(this.#inventory.idle, (resource, done) => this.#validateIdle(resource, done));
    this.#idleDates = new IdleDates(this.#inventory.idle);
    this.#hooks = new Hooks(label, drain, () => this.#config, () => this.#totals);
    const wake = () => this.dispatch();
    this.#callers = new Callers({
      wake,
      expired: (timeout) => this.#hooks.waitExpired(this.action, timeout, this.describe()),
      left: (waiter, outcome) => this.#totals.countWait(waiter.since, outcome, this.#waiting),
    });
    this.#warmers = new WaitQueue({
      wake,
      expired: (timeout) => timeoutError(`warm ${label}`, timeout, this.describe(), this.#hooks.lastError),
    });
    this.#abandoned = config.given.abandoned && new AbandonedLeases(config.given.abandoned, drain.onError);
    this.#keyed = keyed &&
      { ...keyed, share: new BudgetShare<Lender<T>>(this, this.#inventory, () => this.#needsSlot) };
  }

  get config(): Config<T> {
    return this.#config;
  }

  get isFull(): boolean {
    return this.#inventory.inUse + this.#waiting >= this.#config.max;
  }

  /** The options are checked and the pool is open. Gives `undefined` only when `trying`. */
  acquire(options: AcquireOptions | undefined, trying: boolean): Promise<PoolLease<T> | undefined> {
    const inventory = this.#inventory;
    const config = this.#config;
    const purpose = options?.purpose;
    const trace = this.#trace(purpose);
    this.#dormant = false;
    // With nobody ahead, and no hook that is likely to wait, the queue would only add its cost. But a key's hook
    // may remove that key, which has to find the caller in the queue.
    if (
      inventory.idle.size > 0 && this.#waiting === 0 &&
      (config.steps.reused.length === 0 || !(this.#preparingWaits || this.#dispatching || this.#keyed))
    ) {
      const resource = nextIdle(inventory, config);
      const time = config.clocked ? now() : 0;
      const isDue = config.clocked
        ? idleRetirementReason(resource, inventory, config, time)
        : resource.generation !== inventory.generation;
      if (!isDue) {
        inventory.takeIdle(resource, time);
        if (config.steps.reused.length === 0 || this.#preparesAtOnce(resource, options)) {
          const lease = this.#lend(resource, purpose, trace);
          if (this.#keyed !== undefined || config.minIdle > 0 || this.#waiting > 0) this.dispatch();
          return promiseOf(lease);
        }
        if (inventory.closed) return this.dispatch(), Promise.reject(this.#drain.refusal);
      }
    }
    // With every slot lent, one more caller changes nothing, and looking into it would add a fifth to the cost of a wait.
    const onlyWaits = !trying && config.maxWaiting === Infinity && this.#keyed === undefined &&
      isAllLent(inventory, config);
    if (onlyWaits) {
      return this.#callers.queue.wait(options, trying, {
        trace,
        defaultTimeout: config.acquireTimeout,
        wakeOwner: false,
      });
    }
    return this.#callers.join(options, trying, trace, config.acquireTimeout);
  }

  lendAllIdle(): PoolLease<T>[] {
    this.#sweep();
    const leases = this.#inventory.idle.toArray().map((resource) => {
      this.#inventory.takeIdle(resource, 0);
      return this.#lend(resource, undefined, this.#trace(undefined));
    });
    this.dispatch();
    return leases;
  }

  warm(count: number, options: WaitOptions | undefined): Promise<void> {
    this.#dormant = false;
    return this.#warmers.wait(options, count);
  }

  invalidate(value: T): boolean {
    const found = this.#inventory.invalidate(value);
    for (const resource of found) {
      if (!this.#inventory.idle.has(resource)) continue;
      this.#backoff.diedIdle(resource, this.#config.max < Infinity ? this.#config.max : this.#inventory.peak);
      this.#retire(resource, "invalidated");
    }
    return found.length > 0;
  }

  /** Retires all that exist or are being created. With `refusal`, also rejects the waiters and stops refilling. */
  clear(refusal?: Error): void {
    this.#inventory.clear();
    if (refusal) {
      this.#callers.queue.failAll(refusal);
      this.#stopRefilling(refusal);
    }
    this.#sweep();
    this.dispatch();
  }

  reconfigure(config: Config<T>): void {
    if (config.clocked && !this.#config.clocked) {
      for (const resource of this.#inventory.resources) resource.lastUsed = readClock(0);
    }
    this.#config = config;
    this.#sweep();
    this.dispatch();
  }

  /** Resolves once nothing is left from before the last clear. */
  whenCleared(action: string, options: WaitOptions | undefined): Promise<void> {
    return this.#conditions.wait(action, () => this.#inventory.stale === 0, options);
  }

  whenWithinMax(action: string, options: WaitOptions | undefined): Promise<void> {
    return this.#conditions.wait(action, () => this.#inventory.size <= this.#config.max, options);
  }

  /** For a key that is forgotten. Gives its totals, and counts in `late` whatever still happens. */
  forget(late: Totals): Totals {
    const totals = this.#totals;
    this.#stopRefilling(undefined);
    this.#totals = late;
    return totals;
  }

  stats(): PoolStats {
    const { size, idle, inUse, creating, destroying, peak } = this.#inventory;
    const counts = { size, idle: idle.size, inUse, creating, destroying, waiting: this.#waiting, peak };
    return { max: this.#config.max, ...counts, ...this.#totals.read() };
  }

  describe(waiting: number = this.#waiting): string {
    const budget = this.#keyed?.budget;
    const full = budget?.isFull ? [`all ${budget.max} of "maxTotal" taken`] : [];
    return [...this.#inventory.describe(this.#config.max), ...full, `${waiting} waiting`].join(", ");
  }

  /** Matches resources to waiters. Every change of state ends here. */
  dispatch(): void {
    this.#changed = true;
    if (this.#dispatching) return;
    this.#dispatching = true;
    const inventory = this.#inventory;
    const unfinished = this.#unfinished;
    this.#unfinished = undefined;
    unfinished?.();
    while (this.#changed) {
      this.#changed = false;
      while (inventory.idle.size > 0 && this.#waiting > inventory.preparing) this.#useIdle();
      if (this.#needsSlot) this.#growForWaiter();
      if (!this.#changed) this.#refill();
    }
    this.#dispatching = false;
    const { max, maxWaiting } = this.#config;
    const covered = Math.max(0, (this.#needsSlot ? inventory.live : max) - inventory.inUse);
    this.#callers.trim(covered, maxWaiting, this.#queueFull);
    if (!this.#isAwaited) this.#hooks.stopRetrying();
    this.#conditions.check();
    if (this.#keyed === undefined) return;
    const { budget, share, emptied } = this.#keyed;
    budget.update(share);
    if (inventory.size === 0 && this.#waiting === 0) emptied();
    budget.serve((lender) => lender.dispatch());
  }

  get #waiting(): number {
    return this.#callers.queue.size;
  }

  get #isAwaited(): boolean {
    return this.#waiting > 0 || this.#warmers.size > 0;
  }

  get #needsSlot(): boolean {
    return needsSlot(this.#inventory, this.#config, this.#waiting);
  }

  /** Whether a create could start without taking anything from another key. */
  get #hasRoom(): boolean {
    return hasFreeSlot(this.#inventory, this.#config) && (this.#keyed?.budget.hasRoom ?? true);
  }

  readonly #queueFull = (): Error => {
    const detail = `${this.describe(this.#waiting - 1)}, and "maxWaiting" is ${this.#config.maxWaiting}`;
    return new QueueFullError(`Cannot ${this.action}: ${detail}`);
  };

  #trace(purpose: string | undefined): Trace | undefined {
    return this.#abandoned ? new Trace(this.label, purpose, this.#drain) : traceCall(this.label, purpose, this.#drain);
  }

  // Creating

  #growForWaiter(): void {
    const grant = this.#keyed ? this.#keyed.budget.claim(this.#keyed.share) : {};
    if (!grant) return;
    const { donor } = grant;
    if (donor) this.#inherit(donor, donor.#inventory.idle.first!);
    else this.#grow();
    const { given, maxIdle } = this.#config;
    if (!given.warmUp || this.#backoff.isFailing) return;
    const question = () => checkCount("warm up", "warmUp()", Math.ceil(given.warmUp!(this.stats())), 0);
    let extra = Math.min(ask(this.#drain.onError, "warmUp", question, { fallback: 0 }), maxIdle);
    while (extra-- > 0 && !this.#backoff.isFailing && this.#hasRoom) this.#grow();
  }

  /** Starts the creates that no acquire is waiting for. */
  #refill(): void {
    const inventory = this.#inventory;
    if (this.#warmers.size > 0) this.#serveWarmers();
    while (
      isBelowMinimum(inventory, this.#config, this.#waiting) && !this.#dormant &&
      this.#backoff.allows(inventory.creating) && this.#hasRoom
    ) this.#grow();
  }

  #serveWarmers(): void {
    const inventory = this.#inventory;
    const warmers = this.#warmers;
    const most = () => warmers.toArray().reduce((most, { data }) => Math.max(most, warmGoal(data, this.#config)), 0);
    while (warmers.peek() && inventory.live < most() && this.#hasRoom) this.#grow();
    const ready = inventory.resources.size;
    // Other keys may have taken the room, and then this is as warm as it gets.
    const stuck = inventory.size === ready && ready < this.#config.max && !this.#hasRoom;
    for (const warmer of warmers.toArray()) {
      if (stuck || ready >= warmGoal(warmer.data, this.#config)) warmers.grant(warmer);
    }
  }

  #stopRefilling(error: unknown): void {
    this.#dormant = true;
    this.#warmers.failAll(error);
    this.#backoff.reset();
  }

  /** Creates a resource in the slot of another key's, once that has been destroyed. */
  #inherit(donor: Lender<T>, resource: Resource<T>): void {
    this.#grow((create) => donor.#retire(resource, "evicted", create));
  }

  /** Takes a slot and fills it. `when` holds the create back. */
  #grow(when?: (create: () => void) => void): void {
    const generation = this.#inventory.beginCreate();
    this.#keyed?.budget.count(1);
    const create = () =>
      settle(() => this.#create(), (value) => this.#admit(new Resource(value, generation)), (error) => {
        this.#inventory.endCreate(generation);
        this.#failCreate(error, generation);
        this.#freeSlot(generation);
      });
    when ? when(create) : create();
    this.dispatch();
  }

  #create(): Eventually<T> {
    this.#drain.signal.throwIfAborted();
    const retry = this.#config.given.createRetry;
    // Only while somebody waits: refills have their own pauses, which let the process exit.
    const isRetriable = (error: unknown) => this.#isAwaited && (retry!.isRetriable?.(error) ?? true);
    return this.#hooks.create(this.#factory, retry && { ...retry, isRetriable });
  }

  #admit(resource: Resource<T>): void {
    this.#hooks.run(resource.value, 0, this.#drain.closed ? [] : this.#config.steps.created, (failure) => {
      this.#inventory.endCreate(resource.generation, resource);
      if (this.#discards(resource, failure, true)) return;
      this.#backoff.reset();
      this.#hooks.lastError = undefined;
      this.#offer(resource, true, 0);
    });
  }

  #failCreate(error: unknown, generation: number): void {
    // What failed before a clear, as with the server before a failover, is nothing to today's callers.
    if (generation !== this.#inventory.generation) return this.#hooks.report(error);
    const { queue } = this.#callers;
    const waiter = queue.peek() && queue.size > this.#inventory.preparing ? queue.peek() : undefined;
    const told = waiter !== undefined || this.#warmers.size > 0;
    if (waiter) queue.fail(waiter, error);
    this.#warmers.failAll(error);
    if (!this.#drain.closed) this.#backoff.failed(error);
    if (!told) this.#hooks.report(error);
  }

  // Lending

  #useIdle(): void {
    const resource = nextIdle(this.#inventory, this.#config);
    const time = this.#config.clocked ? now() : 0;
    const reason = idleRetirementReason(resource, this.#inventory, this.#config, time);
    if (reason) return this.#retire(resource, reason);
    this.#inventory.takeIdle(resource, time);
    this.#prepare(resource, false);
  }

  /** Finds a place for a resource that is free to be lent: a waiter, the idle list, or its end. */
  #offer(resource: Resource<T>, fresh: boolean, time: number): void {
    const inventory = this.#inventory;
    const config = this.#config;
    const reason = retirementReason(resource, inventory, config, time);
    if (reason !== undefined) return this.#retire(resource, reason);
    if (this.#waiting > inventory.preparing) {
      const heir = fresh ? undefined : this.#keyed?.budget.heirOf(this.#keyed.share);
      if (heir) heir.#inherit(this, resource);
      else this.#prepare(resource, fresh);
    } else if (inventory.idle.size >= config.maxIdle) return this.#retire(resource, "surplus");
    else {
      inventory.putIdle(resource);
      if (config.clocked) this.#idleTimer.watch(resource, config);
      else this.#idleDates.note();
    }
    // A plain return frees no slot and adds no demand.
    if (fresh || this.#keyed !== undefined) this.dispatch();
  }

  #prepare(resource: Resource<T>, fresh: boolean): void {
    const steps = fresh ? this.#config.steps.fresh : this.#config.steps.reused;
    if (steps.length === 0) this.#handOver(resource);
    else this.#prepareThrough(resource, steps, fresh);
  }

  #prepareThrough(resource: Resource<T>, steps: readonly Step[], fresh: boolean): void {
    this.#inventory.countPreparing(1);
    const done = (failure?: HookFailure) => this.#prepared(resource, failure, fresh);
    const outcome = this.#hooks.start(resource.value, resource.useCount + 1, steps, done);
    if (!fresh) this.#preparingWaits = outcome === "pending";
    if (outcome !== "pending") done(outcome);
  }

  /** For a caller who is not in the queue. Unless the resource is ready now, the rest is as if it had been. */
  #preparesAtOnce(resource: Resource<T>, options: AcquireOptions | undefined): boolean {
    const inventory = this.#inventory;
    inventory.countPreparing(1);
    const done = (failure?: HookFailure) => this.#prepared(resource, failure, false);
    const outcome = this.#hooks.start(resource.value, resource.useCount + 1, this.#config.steps.reused, done);
    if (outcome === "pending") this.#preparingWaits = true;
    else if (
      outcome || options?.signal?.aborted || retirementReason(resource, inventory, this.#config, this.#timeForAge())
    ) {
      this.#unfinished = () => done(outcome);
    } else return inventory.countPreparing(-1), true;
    return false;
  }

  #prepared(resource: Resource<T>, failure: HookFailure | undefined, fresh: boolean): void {
    this.#inventory.countPreparing(-1);
    if (this.#discards(resource, failure, fresh)) return;
    const reason = retirementReason(resource, this.#inventory, this.#config, fresh ? 0 : this.#timeForAge());
    if (reason !== undefined) return this.#retire(resource, reason);
    this.#handOver(resource);
    // One waiter fewer and one resource fewer on its way change nothing for the others.
    if (fresh || this.#keyed !== undefined || this.#waiting === 0) this.dispatch();
  }

  #handOver(resource: Resource<T>): void {
    const { queue } = this.#callers;
    const waiter = queue.peek();
    if (waiter !== undefined) queue.grant(waiter, this.#lend(resource, waiter.purpose, waiter.trace));
    // Its caller has gone, and what `activate` did is undone as after any loan.
    else this.#restore(resource, this.#config.given.activate ? this.#config.steps.back : [], false);
  }

  #lend(resource: Resource<T>, purpose: string | undefined, trace: Trace | undefined): PoolLease<T> {
    this.#inventory.lend(resource, purpose);
    this.#totals.acquired++;
    const lease = new ResourceLoan(resource, this.#takeBack, trace);
    this.#abandoned?.watch(resource, lease, trace!);
    return lease;
  }

  // Taking back

  readonly #takeBack: TakeBack<Resource<T>> = (resource) => {
    const ending = this.#inventory.takeBack(resource);
    this.#abandoned?.forget(resource);
    if (ending !== "hijacked") return this.#restore(resource, this.#config.steps.back, ending === undefined);
    this.#inventory.beginDestroy(resource);
    this.#freeSlot(resource.generation);
  };

  #restore(resource: Resource<T>, steps: readonly Step[], used: boolean): void {
    if (used) resource.lastUsed = this.#config.clocked || resource.onFakeClock ? readClock(this.#waiting) : undefined;
    const time = this.#timeForAge();
    if (steps.length === 0 || retirementReason(resource, this.#inventory, this.#config, time)) {
      this.#offer(resource, false, time);
    } else this.#restoreThrough(resource, steps);
  }

  #restoreThrough(resource: Resource<T>, steps: readonly Step[], done?: () => void): void {
    this.#hooks.run(resource.value, resource.useCount, steps, (failure) => {
      if (!this.#discards(resource, failure, false)) this.#offer(resource, false, this.#timeForAge());
      done?.();
    });
  }

  #timeForAge(): number {
    return this.#config.maxLifetime === Infinity ? 0 : now();
  }

  // Retiring

  /** Does what is due for each idle resource, and sets the timer for what is not. */
  #sweep(): void {
    const inventory = this.#inventory;
    const time = now();
    const checking = this.#idleTimer.startsChecks(this.#config, time);
    for (const resource of inventory.idle.toArray()) {
      // A hook that ran for an earlier one, or `evict` for this one, may have taken it.
      if (!inventory.idle.has(resource)) continue;
      const reason = idleRetirementReason(resource, inventory, this.#config, time) ??
        (checking && this.#evicts(resource) && "evicted");
      if (!inventory.idle.has(resource)) continue;
      if (reason) this.#retire(resource, reason);
      else this.#idleTimer.watch(resource, this.#config, time);
    }
    if (checking && this.#config.steps.idle.length > 0) this.#idleChecks.begin(inventory.idle.toArray());
  }

  #validateIdle(resource: Resource<T>, done: () => void): void {
    this.#inventory.takeIdle(resource, 0);
    this.#restoreThrough(resource, this.#config.steps.idle, done);
  }

  #evicts({ value, createdAt, idleSince, useCount }: Resource<T>): boolean {
    const info = { value, age: now() - createdAt, idleFor: now() - idleSince, useCount };
    return ask(this.#drain.onError, "evict", () => this.#config.given.evict?.(info, this.stats()) ?? false, {
      fallback: false,
    });
  }

  /** Retires a resource that failed a hook or was invalidated during one, and says if it did. */
  #discards(resource: Resource<T>, failure: HookFailure | undefined, fresh: boolean): boolean {
    const reason = failure?.reason ?? resource.retireReason;
    if (reason === undefined) return false;
    // A new one that is unfit counts as a failed create, or the pool would spin on making more.
    if (fresh) {
      const unfit = `Cannot use a new resource of ${this.label}: ${reason.replace("-", " ")}`;
      this.#failCreate(failure?.thrown ? failure.thrown.error : new Error(unfit), resource.generation);
    }
    this.#retire(resource, reason);
    if (!fresh && failure?.thrown) this.#hooks.report(failure.thrown.error);
    return true;
  }

  /** Destroys a resource that is not lent, and calls `gone` as its slot comes free. */
  #retire(resource: Resource<T>, reason: DestroyReason, gone?: () => void): void {
    this.#inventory.beginDestroy(resource);
    this.#hooks.destroy(resource.value, reason, () => this.#freeSlot(resource.generation, gone));
    this.dispatch();
  }

  #freeSlot(generation: number, gone?: () => void): void {
    this.#inventory.freeSlot(generation, () => {
      this.#keyed?.budget.count(-1);
      if (this.#inventory.size === 0) {
        this.#idleTimer.stop();
        this.#abandoned?.stop();
      }
      gone?.();
      this.dispatch();
    });
  }
}
