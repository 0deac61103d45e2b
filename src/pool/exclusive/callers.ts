import type { Trace } from "../../core/lease/leaks.ts";
import type { AcquireOptions } from "../../core/types.ts";
import { type QueueOwner, type Waiter, WaitQueue } from "../../core/wait/wait_queue.ts";

type Events<L> = Required<Pick<QueueOwner<L | undefined, boolean>, "expired" | "wake" | "left">>;

/** The callers waiting at a pool for a lease `L`, and the rules for who may: `maxWaiting`, and `tryAcquire`'s. */
export class Callers<L> {
  /** A waiter's data says whether it is only trying, and so will not wait for a holder. */
  readonly queue: WaitQueue<L | undefined, boolean>;
  #trying = 0;
  readonly #newcomers: Waiter<L | undefined, boolean>[] = [];

  constructor({ expired, wake, left }: Events<L>) {
    this.queue = new WaitQueue({
      clocked: true,
      expired,
      prioritized: true,
      wake: (newcomer) => {
        if (newcomer) this.#newcomers.push(newcomer);
        wake();
      },
      left: (waiter, outcome) => {
        if (waiter.data) this.#trying--;
        left(waiter, outcome);
      },
    });
  }

  join(
    options: AcquireOptions | undefined,
    trying: boolean,
    trace: Trace | undefined,
    timeout: number,
  ): Promise<L | undefined> {
    if (trying) this.#trying++;
    // One who only tries has no priority.
    const { signal, purpose } = options ?? {};
    const bounds = trying ? { signal, purpose, timeout: options?.timeout } : options;
    return this.queue.wait(bounds, trying, { trace, defaultTimeout: trying && timeout === 0 ? Infinity : timeout });
  }

  /** Turns away those who may not wait, given that the first `covered` need no holder to release. */
  trim(covered: number, maxWaiting: number, queueFull: () => Error): void {
    const { queue } = this;
    if (this.#trying > 0) {
      let waiter = queue.peekNewest();
      for (let rest = queue.size - queue.outranked - covered; waiter && rest-- > 0 && this.#trying > 0;) {
        const { prev } = waiter;
        if (waiter.data) queue.grant(waiter, undefined);
        waiter = prev;
      }
    }
    for (let newcomer; (newcomer = this.#newcomers.pop());) {
      if (queue.size - covered > maxWaiting && queue.has(newcomer) && !queue.dropIfAborted(newcomer)) {
        queue.fail(newcomer, queueFull());
      }
    }
  }
}
