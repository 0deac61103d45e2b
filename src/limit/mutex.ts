import type { AcquireOptions, Lease, PriorityOptions, TryOptions, WaitOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { Gate, PRIORITIZED } from "./gate.ts";
import { LOCK_OPTIONS, type LockOptions } from "./types.ts";

/**
 * One holder at a time, by `priority` and then in order of arrival. It is not reentrant: a holder
 * that acquires again waits for itself.
 *
 * @example
 * ```ts
 * import { Mutex } from "@leasehold/leasehold";
 *
 * const config = new Mutex({ name: "config" });
 * using lock = await config.acquire({ purpose: "reload", timeout: 1000 });
 * ```
 */
export class Mutex implements AsyncDisposable {
  readonly #gate: Gate;

  /** Makes an unlocked mutex. */
  constructor(options: LockOptions = {}) {
    this.#gate = new Gate("mutex", 1, options, PRIORITIZED);
    warnOfUnknown("create mutex", options, LOCK_OPTIONS);
  }

  /** Whether somebody holds it. */
  get locked(): boolean {
    return this.#gate.used > 0;
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#gate.drain.closed;
  }

  /**
   * Waits for the lock.
   *
   * @returns A lease to declare with `using`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(options?: AcquireOptions & PriorityOptions): Promise<Lease> {
    return this.#gate.acquire(options, 1);
  }

  /** Gives `undefined` if it is locked. */
  tryAcquire(options?: TryOptions): Lease | undefined {
    return this.#gate.tryAcquire(options, 1);
  }

  /**
   * Waits for the lock, calls `fn`, and unlocks however `fn` ends.
   *
   * @returns What `fn` returns.
   */
  run<R>(fn: () => R | PromiseLike<R>, options?: AcquireOptions & PriorityOptions): Promise<R> {
    return this.#gate.run(fn, options, 1);
  }

  /** Rejects the waiters, and resolves when the holder has released. */
  close(options?: WaitOptions): Promise<void> {
    return this.#gate.drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
