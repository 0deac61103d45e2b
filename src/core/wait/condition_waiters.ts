import { timeoutError } from "../abort/race.ts";
import type { WaitOptions } from "../types.ts";
import { WaitQueue } from "./wait_queue.ts";

interface Condition {
  action: string;
  isMet(): boolean;
}

/** Callers waiting for an owner to reach some state, such as being within a new size. */
export class ConditionWaiters {
  readonly #queue: WaitQueue<void, Condition>;

  /** `describeState` gives the owner's state, for the message of a timeout. */
  constructor(describeState: () => string) {
    this.#queue = new WaitQueue({
      expired: (timeout, { action }) => timeoutError(action, timeout, describeState()),
      // Also runs when a caller joins, so a condition that is already met resolves at once.
      wake: () => this.check(),
    });
  }

  wait(action: string, isMet: () => boolean, options: WaitOptions | undefined): Promise<void> {
    return this.#queue.wait(options, { action, isMet });
  }

  /** To be called whenever the state has changed. */
  check(): void {
    if (this.#queue.size === 0) return;
    for (const waiter of this.#queue.toArray()) if (waiter.data.isMet()) this.#queue.grant(waiter);
  }
}
