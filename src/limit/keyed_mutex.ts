import { promised } from "../core/callbacks.ts";
import { beginWait, checkLimit, checkPriority, checkWait } from "../core/options/checks.ts";
import { Drain } from "../core/close/drain.ts";
import { QueueFullError } from "../core/errors.ts";
import { type Trace, traceCall } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import { timeoutError } from "../core/abort/race.ts";
import { show } from "../core/text.ts";
import type { AcquireOptions, Lease, PriorityOptions, TryOptions, WaitOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { WaitQueue } from "../core/wait/wait_queue.ts";
import { runHolding } from "../core/lease/run_holding.ts";
import { LOCK_OPTIONS, type LockOptions } from "./types.ts";

/** A key that has a holder. */
interface Lock<K> {
  readonly key: K;
  purpose: string | undefined;
  queue: WaitQueue<Lease> | undefined;
}

function describeLock({ purpose, queue }: Lock<unknown>): string {
  const holder = purpose === undefined ? "in use" : `in use (${purpose})`;
  return `${holder}, ${queue?.size ?? 0} waiting`;
}

/**
 * A {@linkcode Mutex} for each key, such as an account or a path. Keys compare as in a
 * `Map`, and one with no holder costs nothing. `maxWaiting` applies to each key.
 * An array is one key, not a list of keys, and the first one gets a warning.
 *
 * @example
 * ```ts
 * import { KeyedMutex } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * await using accounts = new KeyedMutex<string>();
 * using ada = await accounts.acquire("ada", { purpose: "transfer" });
 * assertEquals(await accounts.run("grace", () => accounts.size), 2);
 * ```
 */
export class KeyedMutex<K> implements AsyncDisposable {
  readonly #locks = new Map<K, Lock<K>>();
  readonly #drain: Drain;
  readonly #action: string;
  readonly #maxWaiting: number;
  #warnedOfArray = false;

  /** Makes one with no key locked. */
  constructor(options: LockOptions = {}) {
    this.#drain = new Drain("keyed mutex", options, {
      stop: ({ refusal }) => this.#locks.forEach(({ queue }) => queue?.failAll(refusal)),
    });
    warnOfUnknown("create keyed mutex", options, LOCK_OPTIONS);
    this.#action = `acquire from ${this.#drain.label}`;
    this.#maxWaiting = checkLimit("create keyed mutex", "maxWaiting", options.maxWaiting ?? Infinity, 0);
  }

  /** How many keys are locked. */
  get size(): number {
    return this.#locks.size;
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Waits for the lock of this key. Other keys are not affected.
   *
   * @returns A lease to declare with `using`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting for this key.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(key: K, options?: AcquireOptions & PriorityOptions): Promise<Lease> {
    return promised(() => this.#enter(key, options));
  }

  /** Gives `undefined` if the key is locked. */
  tryAcquire(key: K, options?: TryOptions): Lease | undefined {
    if (options !== undefined) checkWait(this.#action, options);
    this.#drain.assertOpen(this.#action);
    return this.#locks.has(key) ? undefined : this.#enter(key, { purpose: options?.purpose }) as Lease;
  }

  /** Holds the key's lock until `fn` ends. */
  run<R>(key: K, fn: () => R | PromiseLike<R>, options?: AcquireOptions & PriorityOptions): Promise<R> {
    return runHolding(() => this.#enter(key, options), fn);
  }

  /** Rejects the waiters, and resolves when every holder has released. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #enter(key: K, options: AcquireOptions & PriorityOptions | undefined): Lease | Promise<Lease> {
    beginWait(this.#action, options);
    checkPriority(this.#action, options);
    this.#drain.assertOpen(this.#action);
    if (Array.isArray(key)) this.#warnOfArray();
    const trace = traceCall(this.#drain.label, options?.purpose, this.#drain);
    const lock = this.#locks.get(key);
    if (lock) return this.#join(lock, options, trace);
    const newLock = { key, purpose: undefined, queue: undefined };
    this.#locks.set(key, newLock);
    return this.#lend(newLock, options?.purpose, trace);
  }

  #join(
    lock: Lock<K>,
    options: AcquireOptions & PriorityOptions | undefined,
    trace: Trace | undefined,
  ): Promise<Lease> {
    const action = () => `${this.#action} at ${show(lock.key)}`;
    lock.queue ??= new WaitQueue({
      prioritized: true,
      expired: (timeout) => timeoutError(action(), timeout, describeLock(lock)),
    });
    if (lock.queue.size < this.#maxWaiting) return lock.queue.wait(options, undefined, { trace });
    throw new QueueFullError(`Cannot ${action()}: ${describeLock(lock)}, and "maxWaiting" is ${this.#maxWaiting}`);
  }

  // async-lock takes an array as several keys. Here each new array is a key of its own, and so excludes nobody.
  #warnOfArray(): void {
    if (this.#warnedOfArray) return;
    this.#warnedOfArray = true;
    console.warn(
      `leasehold: ${this.#action}: an array is one key, compared by identity, so its items are not locked. ` +
        "Acquire each key in turn, in sorted order, or join the parts of a compound key into a string.",
    );
  }

  #lend(lock: Lock<K>, purpose: string | undefined, trace: Trace | undefined): Lease {
    lock.purpose = purpose;
    this.#drain.enter(purpose);
    return new Loan(undefined, lock, this.#takeBack, purpose, trace);
  }

  readonly #takeBack: TakeBack<Lock<K>> = (lock, purpose) => {
    const next = lock.queue?.peek();
    if (next) lock.queue!.grant(next, this.#lend(lock, next.purpose, next.trace));
    else this.#locks.delete(lock.key);
    this.#drain.leave(purpose);
  };
}
