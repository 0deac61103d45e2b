import { promised } from "../core/callbacks.ts";
import { badOption, beginWait, checkDuration, checkFunction, checkString } from "../core/options/checks.ts";
import { now } from "../core/time/clock.ts";
import { AlreadyExistsError, InUseError, NotFoundError } from "../core/errors.ts";
import { type Trace, traceCall } from "../core/lease/leaks.ts";
import { leaseBatch, Loan, type TakeBack } from "../core/lease/loan.ts";
import { timeoutError } from "../core/abort/race.ts";
import { show } from "../core/text.ts";
import type { AcquireOptions, Lease, WaitOptions } from "../core/types.ts";
import { WaitQueue } from "../core/wait/wait_queue.ts";
import { checkSynchronous } from "../core/options/synchronous.ts";

/** The lock on one entry of a {@linkcode NumberedRegistry}. */
export interface NumberedLease<T, Id extends number | bigint = number> extends Lease<T> {
  /** The entry's ID. Still readable after release. */
  readonly id: Id;
}

/** A snapshot of a {@linkcode NumberedRegistry}. */
export interface NumberedRegistryStats {
  /** Registered entries. */
  size: number;
  /** Those of them that are locked. */
  inUse: number;
  /** Callers waiting in `acquire`. */
  waiting: number;
}

/** A snapshot of one entry of a {@linkcode NumberedRegistry}. */
export interface NumberedEntry<T, Id extends number | bigint = number> {
  /** Its number. */
  id: Id;
  /** What was registered. */
  value: T;
  /** Its holder's purpose, or `undefined` if it is not locked. */
  purpose: string | undefined;
  /** Milliseconds since it was registered. */
  age: number;
  /** Milliseconds since its last holder released it, or since it was registered. 0 while it is locked. */
  idleFor: number;
  /** Milliseconds for which its present holder has had it. 0 while it is not locked. */
  heldFor: number;
}

interface Entry<T, Id extends number | bigint> {
  readonly id: Id;
  readonly value: T;
  readonly registeredAt: number;
  /** When it was last locked or released. */
  since: number;
  /** Set while locked. */
  purpose: string | undefined;
  registered: boolean;
  /** Made when the first caller has to wait. */
  queue: WaitQueue<NumberedLease<T, Id>> | undefined;
}

class EntryLoan<T, Id extends number | bigint> extends Loan<T, Entry<T, Id>> implements NumberedLease<T, Id> {
  readonly id: Id;

  constructor(entry: Entry<T, Id>, takeBack: TakeBack<Entry<T, Id>>, trace: Trace | undefined) {
    super(entry.value, entry, takeBack, undefined, trace);
    this.id = entry.id;
  }
}

function snapshot<T, Id extends number | bigint>(entry: Entry<T, Id>, time: number): NumberedEntry<T, Id> {
  const { id, value, purpose, registeredAt, since } = entry;
  const age = time - registeredAt;
  if (purpose === undefined) return { id, value, purpose, age, idleFor: time - since, heldFor: 0 };
  return { id, value, purpose, age, idleFor: 0, heldFor: time - since };
}

/** The IDs that look like `id` in a message: 1 and 1n, for either of those or for "1". */
function sameIntegers(id: unknown): (number | bigint)[] {
  const digits = typeof id === "string" || typeof id === "number" || typeof id === "bigint" ? String(id) : "";
  return /^-?\d+$/.test(digits) ? [Number(digits), BigInt(digits)] : [];
}

/** How many reasons for `unregister` are remembered. */
const REASONS_KEPT = 1000;

/**
 * Things known by number, such as sessions or open transactions, each usable by
 * one holder at a time. A refused caller learns what the holder is doing, or why
 * the entry is gone.
 *
 * @example
 * ```ts
 * import { InUseError, NumberedRegistry } from "@leasehold/leasehold";
 * import { assertThrows } from "@std/assert";
 *
 * const sessions = new NumberedRegistry<string[]>();
 * sessions.register(42, []);
 * using session = sessions.lock(42, "nightly export");
 * session.value.push("started");
 * assertThrows(() => sessions.lock(42, "report"), InUseError, "in use: nightly export");
 * ```
 */
export class NumberedRegistry<T, Id extends number | bigint = number> {
  readonly #entries = new Map<Id, Entry<T, Id>>();
  /** Why entries were unregistered, oldest first. */
  readonly #reasons = new Map<Id, string>();
  readonly #awaitingEmpty = new WaitQueue<void>({
    expired: (timeout) => timeoutError("see the registry empty", timeout, `${this.size} left, ${this.#inUse} in use`),
  });
  #inUse = 0;
  #waiting = 0;

  /** How many entries are registered. */
  get size(): number {
    return this.#entries.size;
  }

  /**
   * Adds an unlocked entry. Throws `AlreadyExistsError` if the ID is taken.
   *
   * @param id A safe integer or a bigint. If clients keep IDs, never reuse one, or a client who comes back gets
   * somebody else's entry.
   */
  register(id: Id, value: T): void {
    if (typeof id !== "bigint" && !Number.isSafeInteger(id)) {
      throw badOption("register", "id", "a safe integer or a bigint", id, "number");
    }
    if (this.#entries.has(id)) throw new AlreadyExistsError(`Cannot register ${id}: it is already registered`);
    const time = now();
    this.#entries.set(id, {
      id,
      value,
      registeredAt: time,
      since: time,
      purpose: undefined,
      registered: true,
      queue: undefined,
    });
    this.#reasons.delete(id);
  }

  /**
   * Removes an entry, locked or not, and says whether there was one. Its holder
   * keeps the value; its waiters get `NotFoundError`. The last 1,000 reasons are
   * remembered for callers who come later.
   *
   * @param reason Why it is gone. Later callers find this in their `NotFoundError`.
   */
  unregister(id: Id, reason?: string): boolean {
    if (reason !== undefined) checkString("unregister", "reason", reason);
    const entry = this.#entries.get(id);
    if (!entry) return false;
    this.#entries.delete(id);
    entry.registered = false;
    if (entry.purpose !== undefined) this.#inUse--;
    if (reason !== undefined) this.#rememberReason(id, reason);
    if (entry.queue?.size) entry.queue.failAll(this.#notFound(id));
    if (this.size === 0) this.#awaitingEmpty.grantAll();
    return true;
  }

  /**
   * Locks an entry now, or throws `NotFoundError` or `InUseError`.
   *
   * @param purpose What the lock is for. Other callers find this in their `InUseError`.
   * @returns A lease whose `value` is what was registered. Releasing it unlocks the entry.
   */
  lock(id: Id, purpose: string): NumberedLease<T, Id> {
    checkString("lock", "purpose", purpose);
    const entry = this.#find(id);
    if (entry.purpose === undefined) return this.#lend(entry, purpose, traceCall("registry", purpose));
    throw new InUseError(`Cannot lock ${id}: in use: ${entry.purpose}`, { purpose: entry.purpose });
  }

  /**
   * Locks an entry, waiting in turn for it. Rejects with `NotFoundError` if it is or gets removed.
   *
   * @throws {TimeoutError} If the entry is still locked after `timeout`. The message has the holder's purpose.
   */
  acquire(id: Id, options?: AcquireOptions): Promise<NumberedLease<T, Id>> {
    return promised(() => {
      beginWait("lock", options);
      const entry = this.#find(id);
      const trace = traceCall("registry", options?.purpose);
      if (entry.purpose === undefined) return this.#lend(entry, options?.purpose, trace);
      entry.queue ??= this.#createQueue(entry);
      this.#waiting++;
      return entry.queue.wait(options, undefined, { trace });
    });
  }

  /**
   * Locks every unlocked entry that nobody has held for `idleFor` milliseconds or more.
   *
   * @returns The leases, in an array that releases them all at the end of its `using` block.
   */
  lockIdle(idleFor: number, purpose: string): NumberedLease<T, Id>[] & Disposable {
    checkDuration("lock", "idleFor", idleFor);
    return this.lockWhere((entry) => entry.idleFor >= idleFor, purpose);
  }

  /**
   * Locks every unlocked entry that was registered `age` milliseconds ago or more.
   *
   * @returns The leases, in an array that releases them all at the end of its `using` block.
   */
  lockOutdated(age: number, purpose: string): NumberedLease<T, Id>[] & Disposable {
    checkDuration("lock", "age", age);
    return this.lockWhere((entry) => entry.age >= age, purpose);
  }

  /**
   * Locks every unlocked entry that `predicate` accepts. That must be synchronous, and if it throws, none is locked.
   *
   * @returns The leases, in an array that releases them all at the end of its `using` block.
   */
  lockWhere(predicate: (entry: NumberedEntry<T, Id>) => boolean, purpose: string): NumberedLease<T, Id>[] & Disposable {
    checkFunction("lock", "predicate", predicate);
    checkString("lock", "purpose", purpose);
    const time = now();
    const isFree = (entry: Entry<T, Id>) => entry.registered && entry.purpose === undefined;
    const accepts = (entry: Entry<T, Id>) => checkSynchronous("lock", "predicate", predicate(snapshot(entry, time)));
    const chosen = [...this.#entries.values()].filter((entry) => isFree(entry) && accepts(entry));
    // The predicate may have locked or removed some.
    return leaseBatch(chosen.filter(isFree).map(({ id }) => this.lock(id, purpose)));
  }

  /** Whether the ID is registered. */
  has(id: Id): boolean {
    return this.#entries.has(id);
  }

  /** A copy of all values, locked or not, oldest first. */
  values(): T[] {
    return Array.from(this.#entries.values(), (entry) => entry.value);
  }

  /** A snapshot of every entry, with its holder and its ages, oldest first. */
  entries(): NumberedEntry<T, Id>[] {
    const time = now();
    return Array.from(this.#entries.values(), (entry) => snapshot(entry, time));
  }

  /** The current counts. */
  stats(): NumberedRegistryStats {
    return { size: this.size, inUse: this.#inUse, waiting: this.#waiting };
  }

  /** Resolves once nothing is registered. */
  waitForEmpty(options?: WaitOptions): Promise<void> {
    return promised(() => {
      beginWait("wait for an empty registry", options);
      return this.size === 0 ? undefined : this.#awaitingEmpty.wait(options, undefined);
    });
  }

  #rememberReason(id: Id, reason: string): void {
    this.#reasons.set(id, reason);
    if (this.#reasons.size <= REASONS_KEPT) return;
    const [oldest] = this.#reasons.keys();
    this.#reasons.delete(oldest!);
  }

  #createQueue(entry: Entry<T, Id>): WaitQueue<NumberedLease<T, Id>> {
    const describe = () => `in use: ${entry.purpose}, ${entry.queue!.size} waiting`;
    return new WaitQueue({
      expired: (timeout) => timeoutError(`lock ${entry.id}`, timeout, describe()),
      left: () => this.#waiting--,
    });
  }

  #find(id: Id): Entry<T, Id> {
    const entry = this.#entries.get(id);
    if (entry) return entry;
    throw this.#notFound(id);
  }

  #notFound(id: Id): NotFoundError {
    const reason = this.#reasons.get(id);
    const why = reason === undefined ? "not found" : `unregistered: ${reason}`;
    const twin = sameIntegers(id).find((other) => this.#entries.has(other as Id));
    if (twin === undefined) return new NotFoundError(`Cannot lock ${show(id)}: ${why}`, { reason });
    const hint = `the ${typeof twin} ${show(twin)} is registered, which is another ID`;
    return new NotFoundError(`Cannot lock the ${typeof id} ${show(id)}: ${why}, but ${hint}`, { reason });
  }

  #lend(entry: Entry<T, Id>, purpose: string | undefined, trace: Trace | undefined): NumberedLease<T, Id> {
    entry.purpose = purpose ?? "no purpose given";
    entry.since = now();
    this.#inUse++;
    return new EntryLoan(entry, this.#takeBack, trace);
  }

  readonly #takeBack: TakeBack<Entry<T, Id>> = (entry) => {
    if (!entry.registered) return;
    entry.purpose = undefined;
    this.#inUse--;
    const waiter = entry.queue?.peek();
    if (waiter) entry.queue!.grant(waiter, this.#lend(entry, waiter.purpose, waiter.trace));
    else entry.since = now();
  };
}
