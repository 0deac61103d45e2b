import { type Eventually, settle } from "../core/callbacks.ts";
import type { Drain } from "../core/drain.ts";
import { Goals } from "../core/goals.ts";
import { Trace, traceCall } from "../core/leaks.ts";
import { List } from "../core/list.ts";
import { promiseOf, type TakeBack } from "../core/loan.ts";
import { countPurposes, listPurposes } from "../core/text.ts";
import { now } from "../core/timer.ts";
import type { AcquireOptions } from "../core/types.ts";
import type { Seat } from "./budget.ts";
import { Callers } from "./callers.ts";
import type { Config } from "./config.ts";
import { Hooks, type Setback, type Step } from "./hooks.ts";
import { Housekeeper } from "./housekeeper.ts";
import { Refill } from "./refill.ts";
import { Resource, ResourceLoan } from "./resource.ts";
import { idleRetirementOf, retirementOf } from "./retirement.ts";
import { Totals } from "./stats.ts";
import type { DestroyReason, PoolLease, PoolStats } from "./types.ts";

/**
 * The core of a `Pool`, and of each key of a `KeyedPool`: it lends, takes back
 * and counts. Work is done for the queue, not for one caller, so whoever gives
 * up cancels nothing. Counts change before any hook runs, as a hook may call back in.
 */
export class Lender<T> {
  readonly label: string;
  readonly action: string;
  readonly drain: Drain;
  config: Config<T>;
  /** Its place in a budget shared with other keys. */
  seat: Seat<T> | undefined = undefined;
  totals: Totals = new Totals();
  readonly hooks: Hooks<T> = new Hooks(this);
  readonly housekeeper: Housekeeper<T> = new Housekeeper(this);
  readonly refill: Refill<T> = new Refill(this);
  readonly goals: Goals = new Goals(() => this.describe());
  /** All that have been created and are not being destroyed. */
  readonly resources: Set<Resource<T>> = new Set();
  readonly idle: List<Resource<T>> = new List();
  /** Slots taken. A slot is held from the start of a create to the end of the destroy. */
  size = 0;
  peak = 0;
  creating = 0;
  destroying = 0;
  inUse = 0;
  generation = 0;
  /** Slots still taken from before the last clear. */
  stale = 0;
  readonly #callers: Callers<T> = new Callers(this);
  readonly #factory: (signal: AbortSignal) => Eventually<T>;
  readonly #steps: Record<"fresh" | "reused" | "back", Step[]>;
  /** Resources in their hooks on the way to a waiter. */
  #preparing = 0;
  /** Creates begun since the last clear. Only those can serve a waiter. */
  #coming = 0;
  /** Values invalidated before their create had returned them. */
  #stillborn: T[] = [];
  #dispatching = false;
  #changed = false;

  constructor(label: string, drain: Drain, config: Config<T>, factory: (signal: AbortSignal) => Eventually<T>) {
    this.label = label;
    this.action = `acquire from ${label}`;
    this.drain = drain;
    this.config = config;
    this.#factory = factory;
    const { validateOn, given } = config;
    const when = (wanted: unknown, step: Step) => wanted ? [step] : [];
    this.#steps = {
      fresh: when(given.activate, "activate"),
      reused: [...when(validateOn.acquire, "validate"), ...when(given.activate, "activate")],
      back: [...when(given.reset, "reset"), ...when(validateOn.release, "validate")],
    };
  }

  get live(): number {
    return this.size - this.destroying;
  }

  get waiting(): number {
    return this.#callers.queue.size;
  }

  /** Whether a waiter needs a create that this pool's own `max` allows. */
  get wantsSlot(): boolean {
    return this.waiting > this.#preparing + this.#coming && this.size < this.config.max && !this.drain.closed;
  }

  /** Whether a create could start without taking anything from another key. */
  get hasRoom(): boolean {
    return this.size < this.config.max && !this.drain.closed && (this.seat === undefined || this.seat.hasRoom);
  }

  /** The options are checked and the pool is open. Gives `undefined` only when `trying`. */
  acquire(options: AcquireOptions | undefined, trying: boolean): Promise<PoolLease<T> | undefined> {
    const purpose = options?.purpose;
    const trace = this.#trace(purpose);
    this.refill.dormant = false;
    if (this.idle.size > 0 && this.#steps.reused.length === 0 && this.waiting === 0) {
      const resource = this.#nextIdle();
      if (this.config.clocked ? !idleRetirementOf(resource, this, now()) : resource.generation === this.generation) {
        this.idle.remove(resource);
        const lease = this.#lend(resource, purpose, trace);
        if (this.seat !== undefined || this.config.minIdle > 0) this.dispatch();
        return promiseOf(lease);
      }
    }
    return this.#callers.join(options, trying, trace);
  }

  lendAllIdle(): PoolLease<T>[] {
    this.housekeeper.sweep();
    const leases = this.idle.toArray().map((resource) => {
      this.idle.remove(resource);
      return this.#lend(resource, undefined, this.#trace(undefined));
    });
    this.dispatch();
    return leases;
  }

  /** Matches resources to waiters. Every change of state ends here. */
  dispatch(): void {
    this.#changed = true;
    if (this.#dispatching) return;
    this.#dispatching = true;
    while (this.#changed) {
      this.#changed = false;
      while (this.idle.size > 0 && this.waiting > this.#preparing) {
        const resource = this.#nextIdle();
        const reason = idleRetirementOf(resource, this, this.#time());
        if (reason) this.retire(resource, reason);
        else {
          this.idle.remove(resource);
          this.#prepare(resource, false);
        }
      }
      if (this.wantsSlot) {
        if (this.seat === undefined) this.grow();
        if (this.seat === undefined || this.seat.claim()) this.refill.anticipate();
      }
      if (!this.#changed) this.refill.run();
    }
    this.#dispatching = false;
    this.#callers.trim(Math.max(0, (this.wantsSlot ? this.live : this.config.max) - this.inUse));
    if (this.waiting === 0 && !this.refill.warming) this.hooks.stopRetrying();
    this.goals.check();
    this.seat?.update();
  }

  /** Takes a slot and fills it. `gate` holds the create back until it calls `go`. */
  grow(gate?: (go: () => void) => void): void {
    const { generation } = this;
    this.creating++;
    this.#coming++;
    this.peak = Math.max(this.peak, ++this.size);
    this.drain.enter();
    this.seat?.count(1);
    const failed = (error: unknown) => {
      this.#endCreate(generation);
      this.#failCreate(error, generation);
      this.#freeSlot(generation);
    };
    const go = () => settle(() => this.#create(), (value) => this.#admit(new Resource(value, generation)), failed);
    gate ? gate(go) : go();
    this.dispatch();
  }

  /** Destroys a resource that is not lent, and calls `gone` as its slot comes free. */
  retire(resource: Resource<T>, reason: DestroyReason, gone?: () => void): void {
    if (this.idle.has(resource)) this.idle.remove(resource);
    this.resources.delete(resource);
    // The slot stays taken until destroy settles, or the server would see max + 1 connections.
    this.destroying++;
    this.hooks.destroy(resource.value, reason, () => {
      this.destroying--;
      this.#freeSlot(resource.generation, gone);
    });
    this.dispatch();
  }

  validateIdle(resource: Resource<T>): void {
    this.idle.remove(resource);
    this.#restore(resource, ["validate"], false);
  }

  invalidate(value: T): boolean {
    const found = [...this.resources].filter((resource) => Object.is(resource.value, value));
    if (found.length === 0 && this.creating > 0) this.#stillborn.push(value);
    for (const resource of found) resource.doom ??= "invalidated";
    for (const resource of found) {
      if (!this.idle.has(resource)) continue;
      this.refill.diedIdle(resource);
      this.retire(resource, "invalidated");
    }
    return found.length > 0;
  }

  /** Retires all that exist or are being created. With `refusal`, also rejects the waiters and stops refilling. */
  clear(refusal?: Error): void {
    this.generation++;
    this.stale = this.size;
    this.#coming = 0;
    if (refusal) {
      this.#callers.queue.failAll(refusal);
      this.refill.stop(refusal);
    }
    this.housekeeper.sweep();
    this.dispatch();
  }

  reconfigure(config: Config<T>): void {
    if (!this.config.clocked) { for (const resource of this.resources) resource.idleSince = now(); }
    this.config = config;
    this.housekeeper.sweep();
    this.dispatch();
  }

  stats(): PoolStats {
    const { config: { max }, size, idle, inUse, creating, destroying, waiting, peak, totals } = this;
    return { max, size, idle: idle.size, inUse, creating, destroying, waiting, peak, ...totals.read() };
  }

  describe(waiting: number = this.waiting): string {
    const busy = {
      "being created": this.creating,
      "in a hook": this.size - this.creating - this.inUse - this.idle.size,
    };
    return [
      `${this.inUse} of ${this.config.max} in use${listPurposes(countPurposes(this.resources))}`,
      ...Object.entries(busy).flatMap(([state, count]) => count > 0 ? `${count} ${state}` : []),
      ...this.seat?.describe() ?? [],
      `${waiting} waiting`,
    ].join(", ");
  }

  #time(): number {
    return this.config.clocked ? now() : 0;
  }

  #trace(purpose: string | undefined): Trace | undefined {
    return this.config.given.abandoned ? new Trace(this.label, purpose) : traceCall(this.label, purpose);
  }

  #nextIdle(): Resource<T> {
    return (this.config.order === "lifo" ? this.idle.last : this.idle.first)!;
  }

  #create(): Eventually<T> {
    this.drain.signal.throwIfAborted();
    const retry = this.config.given.createRetry;
    // Only while somebody waits: refills have their own pauses, which let the process exit.
    const isRetriable = (error: unknown) =>
      (this.waiting > 0 || this.refill.warming) && (retry!.isRetriable?.(error) ?? true);
    return this.hooks.create(this.#factory, retry && { ...retry, isRetriable });
  }

  #admit(resource: Resource<T>): void {
    const steps: Step[] = this.config.validateOn.create && !this.drain.closed ? ["validate"] : [];
    this.hooks.run(resource.value, 0, steps, (setback) => {
      if (this.#stillborn.includes(resource.value)) resource.doom = "invalidated";
      this.#endCreate(resource.generation);
      this.resources.add(resource);
      if (!this.#discards(resource, setback, true)) {
        this.refill.succeeded();
        this.hooks.lastError = undefined;
        this.#offer(resource, true, 0);
      }
    });
  }

  /** Retires a resource that failed a hook or was invalidated during one, and says if it did. */
  #discards(resource: Resource<T>, setback: Setback | undefined, fresh: boolean): boolean {
    const reason = setback?.reason ?? resource.doom;
    if (reason === undefined) return false;
    // A new one that is unfit counts as a failed create, or the pool would spin on making more.
    if (fresh) {
      const unfit = () => new Error(`Cannot use a new resource of ${this.label}: ${reason.replace("-", " ")}`);
      this.#failCreate(setback?.thrown ? setback.thrown.error : unfit(), resource.generation);
    }
    this.retire(resource, reason);
    if (!fresh && setback?.thrown) this.hooks.report(setback.thrown.error);
    return true;
  }

  #endCreate(generation: number): void {
    if (generation === this.generation) this.#coming--;
    if (--this.creating === 0) this.#stillborn = [];
  }

  #failCreate(error: unknown, generation: number): void {
    // What failed before a clear, as with the server before a failover, is nothing to today's callers.
    if (generation !== this.generation) return this.hooks.report(error);
    const { queue } = this.#callers;
    const waiter = queue.peek() && queue.size > this.#preparing ? queue.peek() : undefined;
    if (waiter) queue.fail(waiter, error);
    if (!this.refill.failed(error) && !waiter) this.hooks.report(error);
  }

  #freeSlot(generation: number, gone?: () => void): void {
    this.size--;
    if (generation !== this.generation) this.stale--;
    this.seat?.count(-1);
    if (this.size === 0) this.housekeeper.stop();
    gone?.();
    this.dispatch();
    this.drain.leave();
  }

  /** Finds a place for a resource that is free to be lent: a waiter, the idle list, or its end. */
  #offer(resource: Resource<T>, fresh: boolean, time: number): void {
    const reason = retirementOf(resource, this, time);
    if (reason !== undefined) return this.retire(resource, reason);
    if (this.waiting > this.#preparing) {
      if (fresh || !this.seat?.yields(resource)) this.#prepare(resource, fresh);
    } else if (this.idle.size >= this.config.maxIdle) return this.retire(resource, "surplus");
    else {
      this.idle.push(resource);
      if (this.config.clocked) this.housekeeper.watchIdle(resource);
    }
    // A plain return frees no slot and adds no demand.
    if (fresh || this.seat !== undefined) this.dispatch();
  }

  #prepare(resource: Resource<T>, fresh: boolean): void {
    const steps = fresh ? this.#steps.fresh : this.#steps.reused;
    if (steps.length === 0) this.#handOver(resource);
    else this.#prepareThrough(resource, steps, fresh);
  }

  #prepareThrough(resource: Resource<T>, steps: Step[], fresh: boolean): void {
    this.#preparing++;
    this.hooks.run(resource.value, resource.useCount + 1, steps, (setback) => {
      this.#preparing--;
      if (this.#discards(resource, setback, fresh)) return;
      const reason = retirementOf(resource, this, fresh ? 0 : this.#time());
      if (reason !== undefined) return this.retire(resource, reason);
      this.#handOver(resource);
      this.dispatch();
    });
  }

  #handOver(resource: Resource<T>): void {
    const { queue } = this.#callers;
    const waiter = queue.peek();
    if (waiter !== undefined) queue.grant(waiter, this.#lend(resource, waiter.purpose, waiter.trace));
    // Its caller has gone, and what `activate` did is undone as after any loan.
    else this.#restore(resource, this.config.given.activate ? this.#steps.back : [], false);
  }

  #lend(resource: Resource<T>, purpose: string | undefined, trace: Trace | undefined): PoolLease<T> {
    this.inUse++;
    this.totals.acquired++;
    resource.useCount++;
    resource.purpose = purpose;
    const lease = new ResourceLoan(resource, this.#takeBack, trace);
    if (trace !== undefined && this.config.given.abandoned) this.housekeeper.watchLoan(resource, lease, trace);
    return lease;
  }

  readonly #takeBack: TakeBack<Resource<T>> = (resource) => {
    const { ending } = resource;
    this.inUse--;
    resource.ending = resource.purpose = resource.watch = undefined;
    if (ending === "hijacked") {
      this.resources.delete(resource);
      return this.#freeSlot(resource.generation);
    }
    if (ending === "unused") resource.useCount--;
    this.#restore(resource, this.#steps.back, ending === undefined);
  };

  #restore(resource: Resource<T>, steps: Step[], used: boolean): void {
    const time = this.#time();
    if (used) resource.idleSince = time;
    if (steps.length === 0 || retirementOf(resource, this, time)) this.#offer(resource, false, time);
    else this.#restoreThrough(resource, steps);
  }

  #restoreThrough(resource: Resource<T>, steps: Step[]): void {
    this.hooks.run(resource.value, resource.useCount, steps, (setback) => {
      if (!this.#discards(resource, setback, false)) this.#offer(resource, false, this.#time());
    });
  }
}
