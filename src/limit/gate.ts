import { promised } from "../core/callbacks.ts";
import { beginWait, checkCount, checkLimit, checkPriority, checkWait } from "../core/checks.ts";
import { Drain } from "../core/drain.ts";
import { QueueFullError } from "../core/errors.ts";
import { isTracking, type Trace, traceCall } from "../core/leaks.ts";
import { Loan, promiseOf, type TakeBack } from "../core/loan.ts";
import { timeoutError } from "../core/race.ts";
import type { AcquireOptions, Lease, PriorityOptions, TryOptions } from "../core/types.ts";
import { type Order, type Outcome, type QueueOwner, WaitQueue } from "../core/wait_queue.ts";
import { runHolding } from "./run_holding.ts";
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

type Task = () => unknown;

/** What a waiter wants: a lease of some weight, or to run a function at a weight of 1. */
type Demand = number | Task;

const weightOf = (demand: Demand) => typeof demand === "number" ? demand : 1;

/** What every limit is made of: a capacity, taken and given back by weight, and a queue for the rest. */
export class Gate<L extends Lease = Lease> implements QueueOwner<L | Task, Demand> {
  readonly drain: Drain;
  readonly action: string;
  readonly order: Order;
  readonly prioritized: boolean;
  readonly queue: WaitQueue<L | Task, Demand>;
  /** Lowering it disturbs nobody inside, so `used` may be above it for a while. */
  capacity: number;
  used = 0;
  readonly #rules: GateRules<L>;
  readonly #maxWaiting: number;
  readonly #totals = { acquired: 0, waited: 0, timedOut: 0, aborted: 0, refused: 0 };

  constructor(kind: string, capacity: number, options: LockOptions, rules: GateRules<L>) {
    this.drain = new Drain(kind, options, {
      refuse: (error) => this.queue.failAll(error),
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

  fits(weight: number): boolean {
    return this.queue.size === 0 && this.used + weight <= this.capacity;
  }

  /** Gives a lease at once if there is room, and otherwise a promise of one. It may throw. */
  enter(options: AcquireOptions | undefined, weight: number): L | Promise<L> {
    beginWait(this.action, options);
    if (this.prioritized) checkPriority(this.action, options as PriorityOptions);
    this.#checkEntry(weight);
    const purpose = options?.purpose;
    const trace = traceCall(this.drain.label, purpose, this.drain);
    if (this.fits(weight)) return this.#lend(weight, purpose, trace);
    if (options === undefined && trace === undefined) return this.#joinPlainly(weight) as Promise<L>;
    return this.#join(options, weight, trace) as Promise<L>;
  }

  acquire(options: AcquireOptions | undefined, weight: number): Promise<L> {
    // A call with nothing to check or trace takes a way of its own. The general one takes 40 to 70% longer.
    if (options !== undefined || this.drain.closed || isTracking()) return this.#acquireChecked(options, weight);
    if (this.fits(weight)) return promiseOf(this.#lend(weight, undefined, undefined));
    return this.#joinPlainly(weight) as Promise<L>;
  }

  tryAcquire(options: TryOptions | undefined, weight: number): L | undefined {
    if (options !== undefined) checkWait(this.action, options);
    this.#checkEntry(weight);
    if (!this.fits(weight)) return undefined;
    return this.#lend(weight, options?.purpose, traceCall(this.drain.label, options?.purpose, this.drain));
  }

  run<R>(fn: () => R | PromiseLike<R>, options: AcquireOptions | undefined, weight: number): Promise<R> {
    if (options !== undefined || typeof fn !== "function" || this.drain.closed || isTracking()) {
      return this.#runLeased(fn, options, weight);
    }
    // The plain call needs neither a lease nor an async function, which together would add about 40%.
    if (this.fits(1)) {
      this.#take(1, undefined);
      return this.#call(fn) as Promise<R>;
    }
    // `then`, called here, is what carries the caller's async context over to `fn`.
    return (this.#joinPlainly(fn) as Promise<Task>).then(this.#call) as Promise<R>;
  }

  /** Changes the capacity, and rejects the waiters who can no longer ever fit. */
  resize(capacity: number): void {
    const shrinks = capacity < this.capacity;
    this.capacity = capacity;
    for (const waiter of shrinks ? this.queue.toArray() : []) {
      if (weightOf(waiter.data) > capacity) this.queue.fail(waiter, this.#tooHeavy(weightOf(waiter.data)));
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
      if (waiter === undefined) return;
      const { data } = waiter;
      if (typeof data !== "number") {
        this.#take(1, undefined);
        queue.grant(waiter, data);
      } else if (this.used + data <= this.capacity) queue.grant(waiter, this.#lend(data, waiter.purpose, waiter.trace));
      // Lighter ones behind it wait too, or a heavy one would never get in.
      else return;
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

  #checkEntry(weight: number): void {
    this.drain.assertOpen(this.action);
    if (checkCount(this.action, "weight", weight, 1) > this.capacity) throw this.#tooHeavy(weight);
  }

  #tooHeavy(weight: number): RangeError {
    const rule = `"weight" must be at most the capacity (${this.capacity})`;
    return new RangeError(`Cannot ${this.action}: ${rule}, got ${weight}`);
  }

  #join(options: AcquireOptions | undefined, demand: Demand, trace: Trace | undefined): Promise<L | Task> {
    if (this.queue.size >= this.#maxWaiting) return this.#refuse();
    if (options?.timeout !== 0) this.#totals.waited++;
    return this.queue.wait(options, demand, trace, this.#rules.acquireTimeout);
  }

  #joinPlainly(demand: Demand): Promise<L | Task> {
    const { acquireTimeout = Infinity } = this.#rules;
    if (this.queue.size >= this.#maxWaiting || acquireTimeout !== Infinity) {
      return this.#join(undefined, demand, undefined);
    }
    this.#totals.waited++;
    return this.queue.waitPlainly(demand);
  }

  #refuse(): Promise<never> {
    this.#totals.refused++;
    const detail = `${this.describe()}, and "maxWaiting" is ${this.#maxWaiting}`;
    return Promise.reject(new QueueFullError(`Cannot ${this.action}: ${detail}`));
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

  #acquireChecked(options: AcquireOptions | undefined, weight: number): Promise<L> {
    return promised(() => this.enter(options, weight));
  }

  #runLeased<R>(fn: () => R | PromiseLike<R>, options: AcquireOptions | undefined, weight: number): Promise<R> {
    return runHolding(() => this.enter(options, weight), fn);
  }

  // Like `await`, it ignores a native promise's own `then`, which could throw and so keep the share for good.
  readonly #call = (fn: Task): Promise<unknown> =>
    Promise.prototype.then.call(promised(fn), this.#returned, this.#threw);

  readonly #returned = (result: unknown): unknown => {
    this.takeBack(1, undefined);
    return result;
  };

  readonly #threw = (error: unknown): never => {
    this.takeBack(1, undefined);
    throw error;
  };
}
