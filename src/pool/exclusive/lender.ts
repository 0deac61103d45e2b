import { timeoutError } from "../../core/abort/race.ts";
import type { Drain } from "../../core/close/drain.ts";
import { QueueFullError } from "../../core/errors.ts";
import { Trace, traceCall } from "../../core/lease/leaks.ts";
import { promiseOf } from "../../core/lease/loan.ts";
import { now } from "../../core/time/clock.ts";
import { ClockReading, readClock } from "../../core/time/clock_reading.ts";
import type { AcquireOptions, WaitOptions } from "../../core/types.ts";
import { ConditionWaiters } from "../../core/wait/condition_waiters.ts";
import { type HookFailure, type HookName, Hooks } from "../hooks.ts";
import { Totals } from "../stats.ts";
import type { DestroyReason, PoolLease, PoolStats } from "../types.ts";
import { AbandonedLeases } from "./abandoned.ts";
import { Callers, type Request } from "./callers.ts";
import type { Config } from "./config.ts";
import { Creator, type Factory } from "./creator.ts";
import { isAllLent, needsSlot, nextIdle } from "./demand.ts";
import { IdleUpkeep } from "./idle_upkeep.ts";
import { Inventory } from "./inventory.ts";
import { type Resource, ResourceLoan } from "./resource.ts";
import { idleRetirementReason, retirementReason, unwantedReason } from "./retirement.ts";
import type { SlotSource, SlotUser } from "./slot_source.ts";
import { Warmers } from "./warmers.ts";

interface LenderOptions<T> {
  readonly label: string;
  readonly drain: Drain;
  readonly config: Config<T>;
  readonly factory: Factory<T>;
  slotsFor(user: SlotUser): SlotSource;
}

/** Whether a resource comes straight from its create, or has been idle or lent since. */
type Origin = "fresh" | "reused";

/**
 * Moves resources between the callers, the holders and the idle list of a `Pool`, or of one key of a `KeyedPool`. Work is
 * done for the queue, not for one caller, so whoever gives up cancels nothing. Any hook may call back in.
 */
export class Lender<T> {
  readonly label: string;
  readonly action: string;
  readonly #drain: Drain;
  readonly #inventory: Inventory<T>;
  readonly #hooks: Hooks<T>;
  readonly #slots: SlotSource;
  readonly #callers: Callers<PoolLease<T>>;
  readonly #warmers: Warmers;
  readonly #creator: Creator<T>;
  readonly #upkeep: IdleUpkeep<T>;
  readonly #abandoned: AbandonedLeases<T> | undefined;
  readonly #conditions = new ConditionWaiters(() => this.describe());
  #config: Config<T>;
  #totals = new Totals();
  /** Whether the hooks before the last reuse returned a promise, as they then probably will again. */
  #hooksWait = false;
  /** A hook that calls back in during a dispatch starts no second one, but makes the first go round again. */
  #dispatchState: "idle" | "running" | "again" = "idle";

  constructor({ label, drain, config, factory, slotsFor }: LenderOptions<T>) {
    this.label = label;
    this.action = `acquire from ${label}`;
    this.#drain = drain;
    this.#config = config;
    this.#inventory = new Inventory(drain);
    this.#hooks = new Hooks(label, drain, () => this.#config, () => this.#totals);
    this.#abandoned = config.given.abandoned && new AbandonedLeases(config.given.abandoned, drain.onError);
    const inventory = this.#inventory;
    const changed = () => this.dispatch();
    this.#slots = slotsFor({
      counts: inventory,
      needsSlot: () => this.#needsSlot(),
      isEmpty: () => inventory.size === 0 && this.#callers.size === 0,
      wake: changed,
      surrenderIdle: (gone) => this.#retire(inventory.idle.first!, "evicted", gone),
      inherit: (vacate) => this.#creator.start(vacate),
    });
    this.#callers = new Callers({
      timeout: () => this.#config.acquireTimeout,
      changed,
      left: (since, outcome) => this.#totals.countWait(since, outcome, this.#callers.size),
      expired: (timeout) => this.#hooks.waitExpired(this.action, timeout, this.describe()),
      queueFull: () => this.#queueFullError(),
    });
    this.#warmers = new Warmers({
      ceiling: () => Math.min(this.#config.max, this.#config.maxIdle),
      changed,
      expired: (timeout) => timeoutError(`warm ${label}`, timeout, this.describe(), this.#hooks.lastError),
    });
    this.#creator = new Creator({
      drain,
      factory,
      inventory,
      hooks: this.#hooks,
      slots: this.#slots,
      config: () => this.#config,
      stats: () => this.stats(),
      waiting: () => this.#callers.size,
      isAwaited: () => this.#isAwaited(),
      changed,
      created: (resource) => this.#offerNew(resource),
      rejectWaiting: (error) => this.#rejectWaiting(error),
      retire: (resource, reason) => this.#retire(resource, reason),
      freeSlot: (generation) => this.#freeSlot(generation),
    });
    this.#upkeep = new IdleUpkeep({
      inventory,
      onError: drain.onError,
      config: () => this.#config,
      stats: () => this.stats(),
      retire: (resource, reason) => this.#retire(resource, reason),
      validate: (resource, done) => {
        inventory.takeIdle(resource);
        this.#offerAfter(this.#config.steps.idle, resource, done);
      },
    });
  }

  get config(): Config<T> {
    return this.#config;
  }

  get isFull(): boolean {
    return this.#inventory.inUse + this.#callers.size >= this.#config.max;
  }

  /** The options are checked and the pool is open. Gives `undefined` only to a caller who waits for no holder. */
  acquire(request: Request, options: AcquireOptions | undefined): Promise<PoolLease<T> | undefined> {
    const trace = this.#trace(options?.purpose);
    const resource = this.#maySkipQueue() ? this.#takeIdleIfFit() : undefined;
    if (resource === undefined) return this.#join(request, options, trace);
    if (this.#config.steps.reused.length === 0) return this.#lendAtOnce(resource, options?.purpose, trace);
    return this.#prepareAtOnce(resource, request, options, trace);
  }

  lendAllIdle(): PoolLease<T>[] {
    this.#upkeep.sweep();
    const leases = this.#inventory.idle.toArray().map((resource) => {
      this.#inventory.takeIdle(resource);
      return this.#lend(resource, undefined, this.#trace(undefined));
    });
    this.dispatch();
    return leases;
  }

  warm(count: number, options: WaitOptions | undefined): Promise<void> {
    return this.#warmers.wait(count, options);
  }

  invalidate(value: T): boolean {
    const found = this.#inventory.invalidate(value);
    for (const resource of found) {
      if (!this.#inventory.idle.has(resource)) continue;
      this.#creator.diedIdle(resource);
      this.#retire(resource, "invalidated");
    }
    return found.length > 0;
  }

  /** Retires all that exist or are being created. With `refusal`, also rejects the waiters and stops refilling. */
  clear(refusal?: Error): void {
    this.#inventory.clear();
    if (refusal) {
      this.#callers.failAll(refusal);
      this.#warmers.failAll(refusal);
      this.#creator.stopRefilling();
    }
    this.#upkeep.sweep();
    this.dispatch();
  }

  /** For a key that is asked for again after it was removed. */
  resumeRefilling(): void {
    this.#creator.resumeRefilling();
  }

  reconfigure(config: Config<T>): void {
    if (config.clocked && !this.#config.clocked) {
      for (const resource of this.#inventory.resources) resource.lastUsed = new ClockReading(now());
    }
    this.#config = config;
    this.#upkeep.sweep();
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
    this.#warmers.failAll(undefined);
    this.#creator.stopRefilling();
    this.#totals = late;
    return totals;
  }

  stats(): PoolStats {
    const { size, idle, inUse, creating, destroying, peak } = this.#inventory;
    const counts = { size, idle: idle.size, inUse, creating, destroying, waiting: this.#callers.size, peak };
    return { max: this.#config.max, ...counts, ...this.#totals.read() };
  }

  describe(waiting: number = this.#callers.size): string {
    return [...this.#inventory.describe(this.#config.max), ...this.#slots.describe(), `${waiting} waiting`].join(", ");
  }

  /** Matches resources to waiters, and starts the creates that are needed. Every change of state ends here. */
  dispatch(): void {
    if (this.#dispatchState !== "idle") {
      this.#dispatchState = "again";
      return;
    }
    do this.#dispatchOnce(); while (this.#hasChanged());
    this.#dispatchState = "idle";
    const { live, inUse } = this.#inventory;
    // A key that is still short of a slot cannot count on reaching its `max`.
    const reachable = this.#needsSlot() ? live : this.#config.max;
    this.#callers.trim(Math.max(0, reachable - inUse), this.#config.maxWaiting);
    if (!this.#isAwaited()) this.#hooks.stopRetrying();
    this.#conditions.check();
    this.#slots.settled();
  }

  #dispatchOnce(): void {
    this.#dispatchState = "running";
    while (this.#inventory.idle.size > 0 && this.#hasUnservedCaller()) this.#useIdle();
    if (this.#needsSlot()) this.#creator.startForCaller();
    // Callers come first, so creates for anyone else wait for a round in which nothing has changed.
    if (this.#hasChanged()) return;
    if (this.#warmers.size > 0) this.#serveWarmers();
    this.#creator.refill();
  }

  #hasChanged(): boolean {
    return this.#dispatchState === "again";
  }

  /** Whether more callers wait than resources are being prepared. */
  #hasUnservedCaller(): boolean {
    return this.#callers.size > this.#inventory.preparing;
  }

  #isAwaited(): boolean {
    return this.#callers.size > 0 || this.#warmers.size > 0;
  }

  #needsSlot(): boolean {
    return needsSlot(this.#inventory, this.#config, this.#callers.size);
  }

  #serveWarmers(): void {
    const inventory = this.#inventory;
    while (inventory.live < this.#warmers.goal && this.#creator.hasRoom) this.#creator.start();
    const ready = inventory.resources.size;
    // Other keys may have taken the room, and then this is as warm as it gets.
    const isStuck = inventory.size === ready && ready < this.#config.max && !this.#creator.hasRoom;
    this.#warmers.grantUpTo(isStuck ? Infinity : ready);
  }

  /** A failed create rejects one caller, and everyone who waits for `warm`. */
  #rejectWaiting(error: unknown): "rejected" | "nobody waits" {
    const next = this.#callers.next();
    const caller = this.#hasUnservedCaller() ? next : undefined;
    if (!caller && this.#warmers.size === 0) return "nobody waits";
    if (caller) this.#callers.fail(caller, error);
    this.#warmers.failAll(error);
    return "rejected";
  }

  #queueFullError(): Error {
    const detail = `${this.describe(this.#callers.size - 1)}, and "maxWaiting" is ${this.#config.maxWaiting}`;
    return new QueueFullError(`Cannot ${this.action}: ${detail}`);
  }

  #trace(purpose: string | undefined): Trace | undefined {
    return this.#abandoned ? new Trace(this.label, purpose, this.#drain) : traceCall(this.label, purpose, this.#drain);
  }

  // Lending without the queue

  /** With nobody ahead, and no hook that is likely to wait, the queue would only add its cost. */
  #maySkipQueue(): boolean {
    if (this.#inventory.idle.size === 0 || this.#callers.size > 0) return false;
    if (this.#config.steps.reused.length === 0) return true;
    // A key's hook may remove that key, which has to find the caller in the queue.
    return !this.#hooksWait && this.#dispatchState === "idle" && !this.#slots.isShared;
  }

  #takeIdleIfFit(): Resource<T> | undefined {
    const resource = nextIdle(this.#inventory, this.#config);
    const time = this.#config.clocked ? now() : undefined;
    if (idleRetirementReason(resource, this.#inventory, this.#config, time) !== undefined) return undefined;
    this.#inventory.takeIdle(resource, time);
    return resource;
  }

  #lendAtOnce(resource: Resource<T>, purpose: string | undefined, trace: Trace | undefined): Promise<PoolLease<T>> {
    const lease = this.#lend(resource, purpose, trace);
    // One idle resource fewer matters only to other keys, to `minIdle`, and to a caller who came during a hook.
    if (this.#slots.isShared || this.#config.minIdle > 0 || this.#callers.size > 0) this.dispatch();
    return promiseOf(lease);
  }

  /**
   * Runs the hooks for a caller who is not in the queue, through which a loan with `validate` takes 40 to 55% longer.
   * Unless they pass at once, the caller joins it after all, and the rest is as if it had been there from the start.
   */
  #prepareAtOnce(
    resource: Resource<T>,
    request: Request,
    options: AcquireOptions | undefined,
    trace: Trace | undefined,
  ): Promise<PoolLease<T> | undefined> {
    const outcome = this.#startPreparing(resource, "reused");
    if (outcome === "pending") return this.#joinUnlessClosed(request, options, trace);
    if (outcome || options?.signal?.aborted || retirementReason(resource, this.#inventory, this.#config)) {
      const joined = () => this.#finishPreparing(resource, "reused", outcome);
      return this.#joinUnlessClosed({ ...request, joined }, options, trace);
    }
    this.#inventory.countPreparing(-1);
    return this.#lendAtOnce(resource, options?.purpose, trace);
  }

  /** For a caller whose hook may have closed the pool. */
  #joinUnlessClosed(
    request: Request,
    options: AcquireOptions | undefined,
    trace: Trace | undefined,
  ): Promise<PoolLease<T> | undefined> {
    if (!this.#drain.closed) return this.#callers.join(request, options, trace);
    request.joined?.();
    return Promise.reject(this.#drain.refusal);
  }

  // Lending through the queue

  #join(
    request: Request,
    options: AcquireOptions | undefined,
    trace: Trace | undefined,
  ): Promise<PoolLease<T> | undefined> {
    // With every slot lent, one more caller changes nothing, and a dispatch would make a wait take 15 to 40% longer.
    const onlyWaits = request.waitsForHolder && this.#config.maxWaiting === Infinity && !this.#slots.isShared &&
      isAllLent(this.#inventory, this.#config);
    return onlyWaits ? this.#callers.joinQuietly(options, trace) : this.#callers.join(request, options, trace);
  }

  #useIdle(): void {
    const resource = nextIdle(this.#inventory, this.#config);
    const time = this.#config.clocked ? now() : undefined;
    const reason = idleRetirementReason(resource, this.#inventory, this.#config, time);
    if (reason) return this.#retire(resource, reason);
    this.#inventory.takeIdle(resource, time);
    this.#prepare(resource, "reused");
  }

  /** Finds a place for a resource that has just been created: a waiter, the idle list, or its end. */
  #offerNew(resource: Resource<T>): void {
    const reason = unwantedReason(resource, this.#inventory, this.#config);
    if (reason !== undefined) return this.#retire(resource, reason);
    if (this.#hasUnservedCaller()) this.#prepare(resource, "fresh");
    else this.#keepIdle(resource);
    this.dispatch();
  }

  /** The same for one that has come back. Its slot may also go to another key. */
  #offer(resource: Resource<T>): void {
    const reason = retirementReason(resource, this.#inventory, this.#config);
    if (reason !== undefined) return this.#retire(resource, reason);
    if (this.#hasUnservedCaller()) this.#passOn(resource);
    else this.#keepIdle(resource);
    // A return frees no slot and adds no demand, so it matters only to other keys.
    if (this.#slots.isShared) this.dispatch();
  }

  #passOn(resource: Resource<T>): void {
    const heir = this.#slots.chooseHeir();
    if (heir === undefined) this.#prepare(resource, "reused");
    else this.#bequeath(resource, heir);
  }

  #keepIdle(resource: Resource<T>): void {
    if (this.#inventory.idle.size >= this.#config.maxIdle) return this.#retire(resource, "surplus");
    this.#inventory.putIdle(resource);
    this.#upkeep.watch(resource, this.#config);
  }

  /** Takes a resource through the hooks that come before a loan, and then to the next caller. */
  #prepare(resource: Resource<T>, origin: Origin): void {
    if (this.#stepsBeforeLoan(origin).length === 0) return this.#handOver(resource);
    const outcome = this.#startPreparing(resource, origin);
    if (outcome !== "pending") this.#finishPreparing(resource, origin, outcome);
  }

  #stepsBeforeLoan(origin: Origin): readonly HookName[] {
    return origin === "fresh" ? this.#config.steps.fresh : this.#config.steps.reused;
  }

  /** If a hook has to be waited for, `#finishPreparing` follows by itself. */
  #startPreparing(resource: Resource<T>, origin: Origin): HookFailure | "pending" | undefined {
    this.#inventory.countPreparing(1);
    const later = (failure?: HookFailure) => this.#finishPreparing(resource, origin, failure);
    const outcome = this.#hooks.start(resource.value, resource.useCount + 1, this.#stepsBeforeLoan(origin), later);
    if (origin === "reused") this.#hooksWait = outcome === "pending";
    return outcome;
  }

  #finishPreparing(resource: Resource<T>, origin: Origin, hookFailure: HookFailure | undefined): void {
    this.#inventory.countPreparing(-1);
    const failure = hookFailure ?? resource.invalidation;
    if (failure) {
      return origin === "fresh" ? this.#creator.discard(resource, failure) : this.#discard(resource, failure);
    }
    const judge = origin === "fresh" ? unwantedReason : retirementReason;
    const reason = judge(resource, this.#inventory, this.#config);
    if (reason !== undefined) return this.#retire(resource, reason);
    this.#handOver(resource);
    // One waiter fewer and one resource fewer on its way change nothing for the others.
    if (origin === "fresh" || this.#slots.isShared || this.#callers.size === 0) this.dispatch();
  }

  #handOver(resource: Resource<T>): void {
    const caller = this.#callers.next();
    if (caller !== undefined) return this.#callers.grant(caller, this.#lend(resource, caller.purpose, caller.trace));
    // Its caller has gone, and what `activate` did is undone as after any loan.
    if (this.#config.given.activate) this.#restore(resource);
    else this.#offer(resource);
  }

  #lend(resource: Resource<T>, purpose: string | undefined, trace: Trace | undefined): PoolLease<T> {
    this.#inventory.lend(resource, purpose);
    this.#totals.acquired++;
    const lease = new ResourceLoan(resource, this.#takeBack, trace);
    this.#abandoned?.watch(resource, lease, trace!);
    return lease;
  }

  // Taking back

  readonly #takeBack = (resource: Resource<T>): void => {
    const ending = this.#inventory.takeBack(resource);
    this.#abandoned?.forget(resource);
    if (ending === "hijacked") return this.#disown(resource);
    if (ending === undefined) {
      // Where no rule needs the time, `IdleDates` fills it in later.
      const needsTime = this.#config.clocked || resource.onFakeClock;
      resource.lastUsed = needsTime ? readClock(this.#callers.size) : undefined;
    }
    this.#restore(resource);
  };

  /** Takes a resource through the hooks that follow a loan, unless it is to be retired anyway. */
  #restore(resource: Resource<T>): void {
    const steps = this.#config.steps.back;
    if (steps.length === 0 || retirementReason(resource, this.#inventory, this.#config)) this.#offer(resource);
    else this.#offerAfter(steps, resource);
  }

  #offerAfter(steps: readonly HookName[], resource: Resource<T>, done?: () => void): void {
    this.#hooks.run(resource.value, resource.useCount, steps, (hookFailure) => {
      const failure = hookFailure ?? resource.invalidation;
      if (failure) this.#discard(resource, failure);
      else this.#offer(resource);
      done?.();
    });
  }

  // Retiring

  /** Retires a resource that failed a hook, or was invalidated during one. */
  #discard(resource: Resource<T>, { reason, thrown }: HookFailure): void {
    this.#retire(resource, reason);
    if (thrown) this.#hooks.report(thrown.error);
  }

  /** Frees the slot of a resource that its holder keeps. */
  #disown(resource: Resource<T>): void {
    this.#inventory.beginDestroy(resource);
    this.#freeSlot(resource.generation);
  }

  /** Destroys a resource so that another key can have its slot. */
  #bequeath(resource: Resource<T>, heir: SlotUser): void {
    heir.inherit((gone) => this.#retire(resource, "evicted", gone));
  }

  /** Destroys a resource that is not lent, and calls `gone` as its slot comes free. */
  #retire(resource: Resource<T>, reason: DestroyReason, gone?: () => void): void {
    this.#inventory.beginDestroy(resource);
    this.#hooks.destroy(resource.value, reason, () => this.#freeSlot(resource.generation, gone));
    this.dispatch();
  }

  #freeSlot(generation: number, gone?: () => void): void {
    this.#inventory.freeSlot(generation, () => {
      this.#slots.freed();
      if (this.#inventory.size === 0) {
        this.#upkeep.stop();
        this.#abandoned?.stop();
      }
      gone?.();
      this.dispatch();
    });
  }
}
