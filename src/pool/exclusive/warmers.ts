import type { WaitOptions } from "../../core/types.ts";
import { WaitQueue } from "../../core/wait/wait_queue.ts";

interface WarmersOwner {
  /** The most resources that the settings let the pool keep ready. They may change during a wait. */
  ceiling(): number;
  /** A caller has come or gone. */
  changed(): void;
  expired(timeout: number): Error;
}

/** The callers of `warm`, each waiting until some number of resources exist. */
export class Warmers {
  readonly #owner: WarmersOwner;
  /** A waiter's data is the count that it asked for. */
  readonly #queue: WaitQueue<void, number>;

  constructor(owner: WarmersOwner) {
    this.#owner = owner;
    this.#queue = new WaitQueue({ wake: () => owner.changed(), expired: (timeout) => owner.expired(timeout) });
  }

  get size(): number {
    return this.#queue.size;
  }

  /** How many resources would satisfy them all. */
  get goal(): number {
    if (this.#queue.peek() === undefined) return 0;
    const most = this.#queue.toArray().reduce((most, { data: count }) => Math.max(most, count), 0);
    return Math.min(most, this.#owner.ceiling());
  }

  wait(count: number, options: WaitOptions | undefined): Promise<void> {
    return this.#queue.wait(options, count);
  }

  /** Resolves those for whom `ready` resources are enough. */
  grantUpTo(ready: number): void {
    for (const warmer of this.#queue.toArray()) {
      if (ready >= Math.min(warmer.data, this.#owner.ceiling())) this.#queue.grant(warmer);
    }
  }

  failAll(error: unknown): void {
    this.#queue.failAll(error);
  }
}
