import { isAbortEcho } from "../core/abort/cancellation.ts";
import { promised, report } from "../core/callbacks.ts";
import {
  beginWait,
  checkCount,
  checkFunction,
  checkMethods,
  checkNumber,
  checkString,
} from "../core/options/checks.ts";
import { Drain } from "../core/close/drain.ts";
import { dropResult } from "../core/lease/dropped.ts";
import { traceCall } from "../core/lease/leaks.ts";
import { show } from "../core/text.ts";
import type { AcquireOptions, OwnerOptions, WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS } from "../core/options/unknown_options.ts";
import { warnOnce } from "../core/warn_once.ts";
import type { HeldSlot, RemoteLease } from "./held_slot.ts";
import { warnOfIgnored } from "./ignored_options.ts";
import { LocalWaiters, type Patience } from "./local_waiters.ts";
import { memoryStore } from "./stores/memory.ts";
import { Remote, storeFailure } from "./remote.ts";
import type { Holder, LeaseStore } from "./store.ts";

/** Options for {@linkcode DistributedLeases}. */
export interface DistributedLeasesOptions extends OwnerOptions {
  /** Where the slots are kept. Default: a new `memoryStore()`. */
  store?: LeaseStore | undefined;
  /** Milliseconds that a slot outlives its holder. Leases are renewed every third of it. Default: 15,000. */
  ttl?: number | undefined;
  /** Begins every key, and so keeps applications apart. Default: `"leasehold"`. */
  prefix?: string | undefined;
}

/** Options for taking a {@linkcode RemoteLease}. */
export interface RemoteAcquireOptions extends AcquireOptions {
  /** How many may hold the name at once. Everyone who uses the name must give the same. Default: 1. */
  limit?: number | undefined;
}

const WAIT_OPTIONS = ["signal", "timeout"] as const;
const ACQUIRE_OPTIONS = ["limit", "purpose", "signal", "timeout"] as const;

const LONGEST_TEXT = 1024;
const LONGEST_TTL = 30 * 86_400_000;

function checkText(action: string, name: string, text: string): string {
  if (checkString(action, name, text).length <= LONGEST_TEXT) return text;
  throw new RangeError(
    `Cannot ${action}: "${name}" must be at most ${LONGEST_TEXT} characters long, got ${text.length}`,
  );
}

/** Catches the slips that would leave the locks in this process, where they keep no other process out. */
function checkStoreIsMeant(action: string, options: DistributedLeasesOptions): void {
  if ("claim" in options && "renew" in options) {
    throw new TypeError(`Cannot ${action}: got a store in place of the options. Pass it as { store }`);
  }
  if ("store" in options && options.store === undefined) {
    warnOnce(
      `${action}: "store" is undefined, so locks hold only in this process. If that is meant, pass memoryStore().`,
    );
  }
}

// By UTF-16 code unit, so that even strings that are not valid Unicode stay distinct.
const escape = (text: string) => text.replace(/[^\w.:-]/g, (c) => `%${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

/**
 * Claims one of `limit` numbered slots under a name, across processes. A limit of 1
 * is a lock, a larger one is a semaphore, and the slot's number is an ID.
 *
 * @example
 * ```ts
 * import { DistributedLeases } from "@leasehold/leasehold/distributed";
 * import { assertEquals } from "@std/assert";
 *
 * await using leases = new DistributedLeases();
 * await using worker = await leases.acquire("worker IDs", { limit: 1024 });
 * assertEquals(worker.value, 1);
 * ```
 */
export class DistributedLeases implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #remote: Remote;
  readonly #use: string;
  readonly #prefix: string;
  readonly #waiters = new Map<string, LocalWaiters>();

  /** Makes an owner with no leases. It does not own the store's client. */
  constructor(options: DistributedLeasesOptions = {}) {
    const action = "create distributed leases";
    this.#drain = new Drain("distributed leases", options, {
      stop: ({ refusal }) => {
        for (const waiters of this.#waiters.values()) {
          waiters.queue.failAll(refusal);
          waiters.wake();
        }
      },
    });
    const { store = memoryStore(), ttl = 15_000, prefix = "leasehold" } = options;
    checkStoreIsMeant(action, options);
    warnOfIgnored(action, options, [...OWNER_OPTIONS, "store", "ttl", "prefix"]);
    checkMethods(
      action,
      "store",
      store,
      "a LeaseStore, such as redisStore(send)",
      "claim",
      "renew",
      "release",
      "holders",
    );
    checkNumber(action, "ttl", ttl, "from 10 milliseconds to 30 days", (n) => n >= 10 && n <= LONGEST_TTL);
    this.#use = `use ${this.#drain.label}`;
    this.#remote = new Remote(store, Math.ceil(ttl), this.#drain);
    this.#prefix = checkText(action, "prefix", prefix).split("/").map(escape).join("/");
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Waits for a slot of the name, and takes the lowest that is free.
   *
   * @param name What to lock: any string of up to 1,024 UTF-16 code units.
   * @param options `limit` is the number of slots, 1 by default. With `timeout: 0`, the store is still asked once.
   * @returns A lease that renews itself until it is released. Hold it with `await using`.
   * @throws {TimeoutError} If `timeout` passes first.
   * @throws {RangeError} If the name is held with a different `limit`.
   * @throws {ClosedError} If closing has started.
   */
  acquire(name: string, options?: RemoteAcquireOptions): Promise<RemoteLease> {
    return this.#join(name, options, "waits") as Promise<HeldSlot>;
  }

  /**
   * Takes a slot if one is free. It waits for the store's answer, but not for a holder, and does not jump the queue.
   *
   * @returns A lease, or `undefined` if no slot is free for this caller.
   */
  tryAcquire(name: string, options?: RemoteAcquireOptions): Promise<RemoteLease | undefined> {
    return this.#join(name, options, "tries");
  }

  /**
   * Waits for a slot as `acquire` does, and holds it until `fn` ends. A failure to release goes to `onError`, since
   * the work is done and the slot will expire.
   *
   * @param fn Gets the lease. Pass its `signal` and `token` on to the work.
   * @returns The result of `fn`.
   * @throws {LeaseLostError} If the lease was lost meanwhile, even if `fn` succeeded.
   */
  async run<R>(
    name: string,
    fn: (lease: RemoteLease) => R | PromiseLike<R>,
    options?: RemoteAcquireOptions,
  ): Promise<R> {
    checkFunction("run", "fn", fn);
    const lease = (await this.#join(name, options, "waits"))!;
    try {
      const result = await fn(lease);
      if (!lease.lost) return result;
      await dropResult(result, this.#drain.onError);
      throw lease.lost;
    } catch (error) {
      throw lease.lost && isAbortEcho(error, lease.lost) ? lease.lost : error;
    } finally {
      await lease.release().catch((error) => report(this.#drain.onError, error));
    }
  }

  /**
   * Lists the current holders of the name in all processes, in order of slot.
   */
  async holders(name: string, options?: WaitOptions): Promise<Holder[]> {
    const action = `list the holders of ${this.#labelOf(name)}`;
    beginWait(action, options);
    warnOfIgnored("list the holders of a name", options, WAIT_OPTIONS);
    const { store, ttl } = this.#remote;
    const { signal, timeout } = options ?? {};
    let holders: Holder[];
    try {
      holders = await this.#remote.ask(() => store.holders(this.#keyOf(name), ttl), { signal, timeout });
    } catch (error) {
      signal?.throwIfAborted();
      throw storeFailure(action, error);
    }
    return holders.sort((a, b) => a.slot - b.slot);
  }

  /** Rejects the waiters, and resolves when every lease has been released. They are renewed until then. */
  close(options?: WaitOptions): Promise<void> {
    warnOfIgnored("close distributed leases", options, WAIT_OPTIONS);
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #labelOf(name: string): string {
    return `${show(checkText(this.#use, "name", name))} of ${this.#drain.label}`;
  }

  #keyOf(name: string): string {
    return `${this.#prefix}/${escape(name)}`;
  }

  #join(name: string, options: RemoteAcquireOptions | undefined, patience: Patience): Promise<HeldSlot | undefined> {
    return promised(() => {
      const label = this.#labelOf(name);
      this.#check(`acquire ${label}`, options);
      const { limit = 1, purpose, signal, timeout } = options ?? {};
      const { queue } = this.#waitersFor(name, limit);
      const trace = traceCall(label, purpose, this.#drain);
      if (timeout !== 0) return queue.wait(options, patience, { trace });
      // The queue would end a wait of 0 at once, before the store has been asked.
      return queue.wait({ purpose, signal }, patience === "waits" ? "times out" : patience, { trace });
    });
  }

  #check(action: string, options: RemoteAcquireOptions = {}): void {
    beginWait(action, options);
    // The name is left out, or there would be a warning for each.
    warnOfIgnored("acquire a distributed lease", options, ACQUIRE_OPTIONS);
    this.#drain.assertOpen(action);
    const { limit = 1, purpose } = options;
    if (purpose !== undefined) checkText(action, "purpose", purpose);
    checkCount(action, "limit", limit, 1);
  }

  // A caller with another limit waits apart, so that it hears of the disagreement at once.
  #waitersFor(name: string, limit: number): LocalWaiters {
    const all = this.#waiters;
    const key = this.#keyOf(name);
    const id = `${limit} ${key}`;
    const waiters: LocalWaiters = all.get(id) ?? new LocalWaiters(this.#remote, {
      key,
      limit,
      label: () => this.#labelOf(name),
      freed: () => all.get(id)?.hurry(),
      idle: () => {
        if (all.get(id) === waiters) all.delete(id);
      },
    });
    all.set(id, waiters);
    return waiters;
  }
}
