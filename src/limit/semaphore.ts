import { checkLimit } from "../core/options/checks.ts";
import type { AcquireOptions, Lease, PriorityOptions, TryOptions, WaitOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { Gate, PRIORITIZED } from "./gate.ts";
import { type LimitStats, LOCK_OPTIONS, type LockOptions } from "./types.ts";

/** How much of a {@linkcode Semaphore} a lease takes. */
export interface WeightOptions {
  /** A positive integer, at most the capacity. Default: 1. */
  weight?: number | undefined;
}

/**
 * Limits how many calls run at once, or how much of something they use. Each caller has a weight, 1 by default, and
 * enters when that fits in the capacity. Callers are served by `priority` and then strictly in order of arrival, so
 * light ones cannot starve a heavy one.
 *
 * @example
 * ```ts
 * import { Semaphore } from "@leasehold/leasehold";
 *
 * await using megabytes = new Semaphore(512);
 * using room = await megabytes.acquire({ weight: 64, purpose: "decode a photo" });
 * ```
 */
export class Semaphore implements AsyncDisposable {
  readonly #gate: Gate;

  /** Makes a semaphore with all of `capacity` available, which may be `Infinity`. */
  constructor(capacity: number, options: LockOptions = {}) {
    this.#gate = new Gate("semaphore", checkLimit("create semaphore", "capacity", capacity, 1), options, PRIORITIZED);
    warnOfUnknown("create semaphore", options, LOCK_OPTIONS);
  }

  /** The weight that is not held. */
  get available(): number {
    return Math.max(0, this.#gate.capacity - this.#gate.used);
  }

  /** How many callers are waiting. */
  get waiting(): number {
    return this.#gate.queue.size;
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#gate.drain.closed;
  }

  /**
   * Waits until there is room for the caller's `weight`.
   *
   * @returns A lease to declare with `using`.
   * @throws {RangeError} If `weight` is not a positive integer, or is above the capacity.
   * @throws {TimeoutError} If the wait takes longer than `timeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(options?: AcquireOptions & PriorityOptions & WeightOptions): Promise<Lease> {
    return this.#gate.acquire(options, options?.weight ?? 1);
  }

  /** Gives `undefined` if there is no room, or somebody is waiting for it. */
  tryAcquire(options?: TryOptions & WeightOptions): Lease | undefined {
    return this.#gate.tryAcquire(options, options?.weight ?? 1);
  }

  /**
   * Waits for room, calls `fn`, and releases however `fn` ends.
   *
   * @returns What `fn` returns.
   */
  run<R>(fn: () => R | PromiseLike<R>, options?: AcquireOptions & PriorityOptions & WeightOptions): Promise<R> {
    return this.#gate.run(fn, options, options?.weight ?? 1);
  }

  /**
   * Changes the capacity. Holders keep their leases. A waiting caller whose weight is above the new capacity is
   * rejected with a `RangeError`.
   */
  resize(capacity: number): void {
    const gate = this.#gate;
    const action = `resize ${gate.drain.label}`;
    gate.drain.assertOpen(action);
    gate.resize(checkLimit(action, "capacity", capacity, 1));
  }

  /** The current counts, and totals. */
  stats(): LimitStats {
    return this.#gate.stats();
  }

  /** Rejects the waiters, and resolves when every holder has released. */
  close(options?: WaitOptions): Promise<void> {
    return this.#gate.drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
