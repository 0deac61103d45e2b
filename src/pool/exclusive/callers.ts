import type { Trace } from "../../core/lease/leaks.ts";
import type { AcquireOptions } from "../../core/types.ts";
import { type Outcome, type Waiter, WaitQueue } from "../../core/wait/wait_queue.ts";
import type { ClockReading } from "../../core/time/clock_reading.ts";

/** What a caller asks for. */
export interface Request {
  /** Whether it waits until a holder releases, or only for a create or a hook. */
  readonly waitsForHolder: boolean;
  /** Runs once the caller is in the queue, before the pool looks for a resource for it. */
  readonly joined?: () => void;
}

export const ACQUIRE: Request = { waitsForHolder: true };
export const TRY_ACQUIRE: Request = { waitsForHolder: false };

interface CallersOwner {
  /** The `acquireTimeout` of the moment. */
  timeout(): number;
  /** A caller has come, or has given up. */
  changed(): void;
  left(since: ClockReading | undefined, outcome: Outcome): void;
  expired(timeout: number): Error;
  queueFull(): Error;
}

/** The callers waiting at a pool for a lease `L`, and the rules for who may: `maxWaiting`, and `tryAcquire`'s. */
export class Callers<L> {
  readonly #owner: CallersOwner;
  readonly #queue: WaitQueue<L | undefined, Request>;
  /** How many are callers of `tryAcquire`. */
  #trying = 0;
  /** Those that `trim` has yet to hold against `maxWaiting`. */
  readonly #newcomers: Waiter<L | undefined, Request>[] = [];

  constructor(owner: CallersOwner) {
    this.#owner = owner;
    this.#queue = new WaitQueue({
      clocked: true,
      prioritized: true,
      expired: (timeout) => owner.expired(timeout),
      wake: (newcomer) => {
        if (newcomer) {
          this.#newcomers.push(newcomer);
          newcomer.data.joined?.();
        }
        owner.changed();
      },
      left: (waiter, outcome) => {
        if (!waiter.data.waitsForHolder) this.#trying--;
        owner.left(waiter.since, outcome);
      },
    });
  }

  get size(): number {
    return this.#queue.size;
  }

  /** The caller to serve next. Any ahead of it whose signal has aborted are dropped. */
  next(): Waiter<L | undefined, Request> | undefined {
    return this.#queue.peek();
  }

  join(request: Request, options: AcquireOptions | undefined, trace: Trace | undefined): Promise<L | undefined> {
    const timeout = this.#owner.timeout();
    if (request.waitsForHolder) return this.#queue.wait(options, request, { trace, defaultTimeout: timeout });
    this.#trying++;
    // One who only tries has no priority, and waits for a create even in a pool whose other callers may not wait at all.
    const withoutPriority = { signal: options?.signal, purpose: options?.purpose, timeout: options?.timeout };
    return this.#queue.wait(withoutPriority, request, { trace, defaultTimeout: timeout === 0 ? Infinity : timeout });
  }

  /** Joins without telling the owner, who knows that the caller may wait and cannot be served yet. */
  joinQuietly(options: AcquireOptions | undefined, trace: Trace | undefined): Promise<L | undefined> {
    return this.#queue.wait(options, ACQUIRE, { trace, defaultTimeout: this.#owner.timeout(), wakeOwner: false });
  }

  grant(caller: Waiter<L | undefined, Request>, lease: L): void {
    this.#queue.grant(caller, lease);
  }

  fail(caller: Waiter<L | undefined, Request>, error: unknown): void {
    this.#queue.fail(caller, error);
  }

  failAll(error: unknown): void {
    this.#queue.failAll(error);
  }

  /** Turns away those who may not wait, given that the first `covered` need no holder to release. */
  trim(covered: number, maxWaiting: number): void {
    if (this.#trying > 0) this.#turnAwayTrying(covered);
    const queue = this.#queue;
    while (this.#newcomers.length > 0) {
      const newcomer = this.#newcomers.pop()!;
      if (queue.size - covered <= maxWaiting || !queue.has(newcomer)) continue;
      const aborted = queue.dropIfAborted(newcomer);
      if (!aborted) queue.fail(newcomer, this.#owner.queueFull());
    }
  }

  #turnAwayTrying(covered: number): void {
    const queue = this.#queue;
    let caller = queue.peekNewest();
    let uncovered = queue.size - queue.outranked - covered;
    while (caller && uncovered > 0 && this.#trying > 0) {
      const ahead = caller.prev;
      if (!caller.data.waitsForHolder) queue.grant(caller, undefined);
      caller = ahead;
      uncovered--;
    }
  }
}
