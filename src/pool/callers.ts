import { QueueFullError } from "../core/errors.ts";
import type { Trace } from "../core/leaks.ts";
import type { AcquireOptions } from "../core/types.ts";
import { type Outcome, type QueueOwner, type Waiter, WaitQueue } from "../core/wait_queue.ts";
import type { Lender } from "./lender.ts";
import type { PoolLease } from "./types.ts";

type Grant<T> = PoolLease<T> | undefined;

/** The callers waiting at a pool, and the rules for who may: `maxWaiting`, and `tryAcquire`'s. */
export class Callers<T> implements QueueOwner<Grant<T>, boolean> {
  readonly clocked = true;
  /** A waiter's data says whether it is only trying, and so will not wait for a holder. */
  readonly queue: WaitQueue<Grant<T>, boolean> = new WaitQueue(this);
  readonly #pool: Lender<T>;
  #trying = 0;
  #newcomers = 0;

  constructor(pool: Lender<T>) {
    this.#pool = pool;
  }

  join(options: AcquireOptions | undefined, trying: boolean, trace: Trace | undefined): Promise<Grant<T>> {
    if (trying) this.#trying++;
    this.#newcomers++;
    const { acquireTimeout } = this.#pool.config;
    return this.queue.wait(options, trying, trace, trying && acquireTimeout === 0 ? Infinity : acquireTimeout);
  }

  /** Turns away those who may not wait, given that the first `covered` need no holder to release. */
  trim(covered: number): void {
    const { queue } = this;
    let newcomers = this.#newcomers;
    this.#newcomers = 0;
    if (this.#trying > 0) {
      let fresh = newcomers;
      for (let waiter = queue.peek(true), rest = queue.size - covered; waiter && rest-- > 0 && this.#trying > 0;) {
        const { prev } = waiter;
        if (fresh-- > 0 && waiter.data) newcomers--;
        if (waiter.data) queue.grant(waiter, undefined);
        waiter = prev;
      }
    }
    const pool = this.#pool;
    for (let last; newcomers-- > 0 && (last = queue.peek(true)) && queue.size - covered > pool.config.maxWaiting;) {
      const detail = `${pool.describe(queue.size - 1)}, and "maxWaiting" is ${pool.config.maxWaiting}`;
      queue.fail(last, new QueueFullError(`Cannot ${pool.action}: ${detail}`));
    }
  }

  expired(timeout: number): unknown {
    return this.#pool.hooks.waitExpired(this.#pool.action, timeout, this.#pool.describe());
  }

  wake(): void {
    this.#pool.dispatch();
  }

  left(waiter: Waiter<Grant<T>, boolean>, outcome: Outcome): void {
    if (waiter.data) this.#trying--;
    this.#pool.totals.countWait(waiter.since, outcome, this.queue.size);
  }
}
