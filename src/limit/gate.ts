import { promised } from "../core/callbacks.ts";
import { beginWait, checkCount, checkLimit, checkPriority, checkWait } from "../core/options/checks.ts";
import { Drain } from "../core/close/drain.ts";
import { QueueFullError } from "../core/errors.ts";
import { isTracking, type Trace, traceCall } from "../core/lease/leaks.ts";
import { Loan, promiseOf, type TakeBack } from "../core/lease/loan.ts";
import { timeoutError } from "../core/abort/race.ts";
import type { AcquireOptions, Lease, PriorityOptions, TryOptions } from "../core/types.ts";
import { type Order, type Outcome, type QueueOwner, WaitQueue } from "../core/wait/wait_queue.ts";
import { runHolding } from "../core/lease/run_holding.ts";
import type { LimitStats, LockOptions } from "./types.ts";

export interface GateRules<L> {
  /** Makes the lease, which must end in `takeBack`. */
  lend(weight: number, takeBack: TakeBack<number>, purpose: string | undefined, trace: Trace | undefined): L;
  order?: Order;
  prioritized?: boolean;
  acquireTimeout?: number;
  /** Who is inside, if "3 of 5 in use" does not say it. */
  describe?(): string;
}

const lend: GateRules<Lease>["lend"] = (weight, takeBack, purpose, trace) =>
  new Loan(undefined, weight, takeBack, purpose, trace);

export const PLAIN: GateRules<Lease> = { lend };

export const PRIORITIZED: GateRules<Lease> = { lend, prioritized: true };

/** What every limit is made of: a capacity, taken and given back by weight, and a queue for the rest. */
export class Gate<L extends Lease = Lease> implements QueueOwner<L, number> {
  readonly drain: Drain;
  readonly action: string;
  readonly order: Order;
  readonly prioritized: boolean;
  /** Each waiter's `data` is the weight that it asks for. */
  readonly queue: WaitQueue<L, number>;
  /** Lowering it disturbs nobody inside, so `used` may be above it for a while. */
  capacity: number;
  used = 0;
  readonly #rules: GateRules<L>;
  readonly #maxWaiting: number;
  readonly #totals = { acquired: 0, waited: 0, timedOut: 0, aborted: 0, refused: 0 };

  constructor(kind: string, capacity: number, options: LockOptions, rules: GateRules<L>) {
    this.drain = new Drain(kind, options, {
      stop: ({ refusal }) => this.queue.failAll(refusal),
      describe: () => this.describe(),
    });
    this.action = `acquire from ${this.drain.label}`;
    this.order = rules.order ?? "fifo";
    this.prioritized = rules.prioritized ?? false;
    this.queue = new WaitQueue(this);
    this.capacity = capacity;
    this.#rules = rules;
    this.#maxWaiting = checkLimit(`create ${kind}`, "maxWaiting", options.maxWaiting ?? Infinity, 0);
  }

  /** Whether there is room, and nobody is waiting for it. */
  fits(weight: number): boolean {
    return this.queue.size === 0 && this.#hasRoom(weight);
  }

  /** Gives a lease at once if there is room, and otherwise a promise of one. It may throw. */
  enter(options: AcquireOptions & PriorityOptions | undefined, weight: number): L | Promise<L> {
    beginWait(this.action, options);
    if (this.prioritized) checkPriority(this.action, options);
    this.#checkEntry(weight);
    const trace = traceCall(this.drain.label, options?.purpose, this.drain);
    if (this.#canEnter(options, weight)) return this.#lend(weight, options?.purpose, trace);
    return this.#join(options, weight, trace);
  }

  acquire(options: AcquireOptions | undefined, weight: number): Promise<L> {
    // A call with nothing to check or trace skips the checks, with which it takes 20 to 60% longer under `using`.
    if (!this.#needsNoChecks(options)) return this.#acquireWithChecks(options, weight);
    if (this.#canEnter(undefined, weight)) return promiseOf(this.#lend(weight, undefined, undefined));
    return this.#join(undefined, weight, undefined);
  }

  tryAcquire(options: TryOptions | undefined, weight: number): L | undefined {
    if (options !== undefined) checkWait(this.action, options);
    this.#checkEntry(weight);
    if (!this.fits(weight)) return undefined;
    return this.#lend(weight, options?.purpose, traceCall(this.drain.label, options?.purpose, this.drain));
  }

  run<R>(fn: () => R | PromiseLike<R>, options: AcquireOptions | undefined, weight: number): Promise<R> {
    // A call with nothing to check or trace needs no async function, with which it would take 50 to 65% longer.
    if (typeof fn !== "function" || !this.#needsNoChecks(options)) return this.#runWithChecks(fn, options, weight);
    if (!this.#canEnter(undefined, 1)) return this.#runLater(fn);
    this.#take(1, undefined);
    return this.#callAndTakeBack(fn);
  }

  /** Changes the capacity, and rejects the waiters who can no longer ever fit. */
  resize(capacity: number): void {
    const shrinks = capacity < this.capacity;
    this.capacity = capacity;
    if (shrinks) {
      for (const waiter of this.queue.toArray()) {
        if (waiter.data > capacity) this.queue.fail(waiter, this.#tooHeavy(waiter.data));
      }
    }
    this.wake();
  }

  stats(): LimitStats {
    return { max: this.capacity, inUse: this.used, waiting: this.queue.size, ...this.#totals };
  }

  describe(): string {
    const inside = this.#rules.describe?.() ?? `${this.used} of ${this.capacity} in use`;
    return `${inside}${this.drain.purposes()}, ${this.queue.size} waiting`;
  }

  expired(timeout: number): unknown {
    return timeoutError(this.action, timeout, this.describe());
  }

  wake(): void {
    const { queue } = this;
    while (queue.size > 0 && this.used < this.capacity) {
      const waiter = queue.next();
      // Lighter ones behind a waiter that does not fit wait too, or a heavy one would never get in.
      if (waiter === undefined || !this.#hasRoom(waiter.data)) return;
      queue.grant(waiter, this.#lend(waiter.data, waiter.purpose, waiter.trace));
    }
  }

  left(_: unknown, outcome: Outcome): void {
    if (outcome === "expired") this.#totals.timedOut++;
    else if (outcome === "aborted") this.#totals.aborted++;
  }

  readonly takeBack: TakeBack<number> = (weight, purpose) => {
    this.used -= weight;
    if (this.queue.size > 0) this.wake();
    this.drain.leave(purpose);
  };

  #hasRoom(weight: number): boolean {
    return this.used + weight <= this.capacity;
  }

  #canEnter(options: PriorityOptions | undefined, weight: number): boolean {
    return this.#hasRoom(weight) && (this.queue.size === 0 || this.queue.isOutrankedBy(options));
  }

  #needsNoChecks(options: AcquireOptions | undefined): boolean {
    return options === undefined && !this.drain.closed && !isTracking();
  }

  #checkEntry(weight: number): void {
    this.drain.assertOpen(this.action);
    if (checkCount(this.action, "weight", weight, 1) > this.capacity) throw this.#tooHeavy(weight);
  }

  #tooHeavy(weight: number): RangeError {
    const rule = `"weight" must be at most the capacity (${this.capacity})`;
    return new RangeError(`Cannot ${this.action}: ${rule}, got ${weight}`);
  }

  #join(options: AcquireOptions | undefined, weight: number, trace: Trace | undefined): Promise<L> {
    if (this.queue.size >= this.#maxWaiting) {
      this.#totals.refused++;
      const detail = `${this.describe()}, and "maxWaiting" is ${this.#maxWaiting}`;
      return Promise.reject(new QueueFullError(`Cannot ${this.action}: ${detail}`));
    }
    if (options?.timeout !== 0) this.#totals.waited++;
    return this.queue.wait(options, weight, { trace, defaultTimeout: this.#rules.acquireTimeout });
  }

  #take(weight: number, purpose: string | undefined): void {
    this.used += weight;
    this.#totals.acquired++;
    this.drain.enter(purpose);
  }

  #lend(weight: number, purpose: string | undefined, trace: Trace | undefined): L {
    this.#take(weight, purpose);
    return this.#rules.lend(weight, this.takeBack, purpose, trace);
  }

  #acquireWithChecks(options: AcquireOptions | undefined, weight: number): Promise<L> {
    return promised(() => this.enter(options, weight));
  }

  #runWithChecks<R>(fn: () => R | PromiseLike<R>, options: AcquireOptions | undefined, weight: number): Promise<R> {
    return runHolding(() => this.enter(options, weight), fn);
  }

  #runLater<R>(fn: () => R | PromiseLike<R>): Promise<R> {
    // `then` carries the caller's async context to `fn`. The lease has no trace, so taking its weight back ends it.
    return this.#join(undefined, 1, undefined).then(() => this.#callAndTakeBack(fn));
  }

  #callAndTakeBack<R>(fn: () => R | PromiseLike<R>): Promise<R> {
    // Like `await`, this ignores a native promise's own `then`, which could throw and so keep the share for good.
    return Promise.prototype.then.call(promised(fn), this.#returned, this.#threw) as Promise<R>;
  }

  readonly #returned = (result: unknown): unknown => {
    this.takeBack(1, undefined);
    return result;
  };

  readonly #threw = (error: unknown): never => {
    this.takeBack(1, undefined);
    throw error;
  };
}
