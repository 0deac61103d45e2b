import type { AcquireOptions, Lease, TryOptions, WaitOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { Gate, PLAIN } from "./gate.ts";
import { LOCK_OPTIONS, type LockOptions } from "./types.ts";

// A writer weighs as much as every reader there could be.
const WHOLE = 2 ** 29;

/**
 * A read-write lock, which lets in many readers or one writer. Callers are served in order of arrival, so neither side
 * starves. It is not reentrant: a reader that calls `read` again while a writer is waiting deadlocks.
 *
 * @example
 * ```ts
 * import { RWLock } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const index = new RWLock();
 * using search = await index.read();
 * using another = await index.read();
 * assertEquals(index.tryWrite(), undefined);
 * ```
 */
export class RWLock implements AsyncDisposable {
  readonly #gate: Gate;

  /** Makes an unlocked lock. */
  constructor(options: LockOptions = {}) {
    const describe = () => this.#gate.used === WHOLE ? "1 writing" : `${this.#gate.used} reading`;
    this.#gate = new Gate("read-write lock", WHOLE, options, { ...PLAIN, describe });
    warnOfUnknown("create read-write lock", options, LOCK_OPTIONS);
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#gate.drain.closed;
  }

  /**
   * Waits for shared access, until no writer holds the lock or is ahead in the queue.
   *
   * @returns A lease to declare with `using`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  read(options?: AcquireOptions): Promise<Lease> {
    return this.#gate.acquire(options, 1);
  }

  /**
   * Waits for exclusive access.
   *
   * @returns A lease to declare with `using`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  write(options?: AcquireOptions): Promise<Lease> {
    return this.#gate.acquire(options, WHOLE);
  }

  /** Gives `undefined` if a writer holds the lock or waits for it. */
  tryRead(options?: TryOptions): Lease | undefined {
    return this.#gate.tryAcquire(options, 1);
  }

  /** Gives `undefined` if anybody holds the lock. */
  tryWrite(options?: TryOptions): Lease | undefined {
    return this.#gate.tryAcquire(options, WHOLE);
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
