import type { Trace } from "../../core/leaks.ts";
import type { AcquireOptions } from "../../core/types.ts";
import { type QueueOwner, WaitQueue } from "../../core/wait_queue.ts";

type Events<L> = Required<Pick<QueueOwner<L | undefined, boolean>, "expired" | "wake" | "left">>;

/** The callers waiting at a pool for a lease `L`, and the rules for who may: `maxWaiting`, and `tryAcquire`'s. */
export class Callers<L> {
  /** A waiter's data says whether it is only trying, and so will not wait for a holder. */
  readonly queue: WaitQueue<L | undefined, boolean>;
  #trying = 0;
  #newcomers = 0;

  constructor({ expired, wake, left }: Events<L>) {
    this.queue = new WaitQueue({
      clocked: true,
      expired,
      wake,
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
    this.#newcomers++;
    return this.queue.wait(options, trying, trace, trying && timeout === 0 ? Infinity : timeout);
  }

  /** Turns away those who may not wait, given that the first `covered` need no holder to release. */
  trim(covered: number, maxWaiting: number, queueFull: () => Error): void {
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
    for (let last; newcomers-- > 0 && (last = queue.peek(true)) && queue.size - covered > maxWaiting;) {
      queue.fail(last, queueFull());
    }
  }
}
