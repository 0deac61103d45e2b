import { closeUnasked } from "../cleanup/close_unasked.ts";
import { aggregate } from "../core/aggregate.ts";
import { notify, promised, report } from "../core/callbacks.ts";
import {
  beginWait,
  checkCallbacks,
  checkCount,
  checkDuration,
  checkInterval,
  checkNumber,
  checkOptions,
  checkWait,
} from "../core/options/checks.ts";
import { now } from "../core/time/clock.ts";
import { Drain } from "../core/close/drain.ts";
import { traceCall } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import { race, timeoutError } from "../core/abort/race.ts";
import { Alarm } from "../core/time/timer.ts";
import type { Lease, TryOptions, WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/options/unknown_options.ts";
import { WaitQueue } from "../core/wait/wait_queue.ts";
import { Collection, evict, measure, PROBES, type Rules } from "./collection.ts";
import { type Entry, Ledger, SPACES } from "./ledger.ts";
import type {
  CachedResource,
  CollectResult,
  GarbageCollectorOptions,
  GarbageCollectorStats,
  RegisterOptions,
} from "./types.ts";

/** The part of a {@linkcode GarbageCollector} to give to code that fills a cache. */
export type ResourceTracker = Pick<GarbageCollector, "register" | "unregister">;

/** A floor of free space needs a probe that can measure it. */
function checkProbe(
  action: string,
  options: GarbageCollectorOptions,
  floor: "minFreeMemory" | "minFreeDisk",
  method: "freeMemory" | "freeDisk",
): void {
  if (options[floor] === undefined || typeof options.probe?.[method] === "function") return;
  throw new TypeError(`Cannot ${action}: "${floor}" is given without a "probe" that has ${method}()`);
}

type Lend = (entry: Entry, options: TryOptions | undefined) => Lease<unknown> | undefined;

class Handle<T> implements CachedResource<T> {
  readonly #entry: Entry;
  readonly #lend: Lend;

  constructor(entry: Entry, lend: Lend) {
    this.#entry = entry;
    this.#lend = lend;
  }

  static entryOf(resource: unknown): Entry | undefined {
    return resource instanceof Handle ? resource.#entry : undefined;
  }

  get inUse(): boolean {
    return this.#entry.holders > 0;
  }

  get lastUsed(): number {
    return this.#entry.lastUsed;
  }

  tryAcquire(options?: TryOptions): Lease<T> | undefined {
    return this.#lend(this.#entry, options) as Lease<T> | undefined;
  }
}

/**
 * Evicts idle entries from a cache, least recently used first, when their sizes exceed a budget or a probe finds too
 * little free memory or disk space. An entry that is in use is never evicted.
 *
 * @example
 * ```ts
 * import { GarbageCollector } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * await using cache = new GarbageCollector({ maxMemory: 1000 });
 * const [older, newer] = [1, 2].map(() => cache.register(new Uint8Array(800), { memorySize: 800 }));
 * await cache.collect();
 * assertEquals(older?.tryAcquire(), undefined);
 * using bytes = newer?.tryAcquire();
 * assertEquals(bytes?.value.length, 800);
 * ```
 */
export class GarbageCollector implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #rules: Rules;
  readonly #interval: number;
  readonly #ledger = new Ledger();
  readonly #alarm = Alarm.background(() => this.#start());
  readonly #callers: WaitQueue<CollectResult>;
  #collection: Collection | undefined;
  #inUse = 0;
  #collected = 0;

  /** Makes a collector with nothing registered. */
  constructor(options: GarbageCollectorOptions = {}) {
    const action = "create collector";
    this.#drain = new Drain("collector", options, {
      stop: ({ refusal }) => {
        this.#alarm.clear();
        this.#callers.failAll(refusal);
      },
      cleanup: () => this.#closeAll(),
    });
    const drain = this.#drain;
    const { probe, interval = Infinity, hookTimeout = 5000 } = options;
    warnOfUnknown(action, options, [
      ...OWNER_OPTIONS,
      "maxMemory",
      "maxDisk",
      "minFreeMemory",
      "minFreeDisk",
      "probe",
      "interval",
      "hookTimeout",
    ]);
    const bytes = (name: keyof typeof options, unset: number) =>
      checkNumber(action, name, options[name] as number ?? unset, "0 or more bytes", (n) => n >= 0);
    checkProbe(action, options, "minFreeMemory", PROBES.memory);
    checkProbe(action, options, "minFreeDisk", PROBES.disk);
    checkDuration(action, "hookTimeout", hookTimeout);
    this.#interval = checkInterval(action, "interval", interval);
    this.#rules = {
      max: { memory: bytes("maxMemory", Infinity), disk: bytes("maxDisk", Infinity) },
      minFree: { memory: bytes("minFreeMemory", 0), disk: bytes("minFreeDisk", 0) },
      probe,
      bound(what, hook) {
        const expired = () => timeoutError(`${what} for ${drain.label}`, hookTimeout);
        return promised(() => race(hook(), { timeout: hookTimeout, expired, onError: drain.onError }));
      },
    };
    this.#callers = new WaitQueue({ expired: (timeout) => timeoutError(`run ${drain.label}`, timeout) });
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Adds a value to the cache, as its most recently used entry. If this throws, the value is still the caller's to
   * close.
   *
   * @param options The value's sizes, and how to close it.
   * @returns A handle. Call its `tryAcquire` whenever you want to use the value.
   * @throws {ClosedError} If it is closing or closed.
   */
  register<T>(value: T, options: RegisterOptions<T> = {}): CachedResource<T> {
    const action = "register a resource";
    const { close = (value: T) => closeUnasked(value, this.#drain, "close") } = checkOptions(action, options);
    checkCallbacks(action, options, "close");
    this.#drain.assertOpen(`register with ${this.#drain.label}`);
    const sizes: Entry["sizes"] = { memory: undefined, disk: undefined };
    let measures: Entry["measures"];
    for (const space of SPACES) {
      const size = options[`${space}Size`];
      if (typeof size === "function") measures = { ...measures, [space]: size };
      else if (size !== undefined) sizes[space] = checkCount(action, `${space}Size`, size, 0);
    }
    const entry: Entry = {
      value,
      close: close as Entry["close"],
      sizes,
      measures,
      places: {},
      state: "present",
      closing: undefined,
      holders: 0,
      lastUsed: now(),
      turn: 0,
    };
    this.#ledger.add(entry);
    this.#schedule();
    if (measures) notify(this.#drain.onError, () => measure(this.#ledger, this.#rules, entry));
    return new Handle(entry, this.#lend);
  }

  /**
   * Removes a resource from the cache without closing it. Its holders keep their leases.
   *
   * @returns `false` if the resource has already been removed, or is being closed.
   */
  unregister(resource: CachedResource<unknown>): boolean {
    const entry = Handle.entryOf(resource);
    if (entry?.state !== "present" || !this.#ledger.entries.has(entry)) return false;
    if (entry.holders > 0) this.#inUse--;
    this.#ledger.remove(entry);
    this.#schedule();
    return true;
  }

  /**
   * Closes idle resources until there is enough room. Calls that overlap share one collection. A resource that fails to
   * close stays registered, and the collection goes on.
   *
   * @returns How much was freed, and whether that was enough.
   * @throws {AggregateError} At the end, if a `close`, a size function or the probe failed.
   */
  collect(options?: WaitOptions): Promise<CollectResult> {
    return this.#collect(options, 0);
  }

  /**
   * Like {@linkcode GarbageCollector.collect}, but closes every idle resource, whatever its size.
   */
  collectAll(options?: WaitOptions): Promise<CollectResult> {
    return this.#collect(options, this.#ledger.turn);
  }

  /** The current counts, and totals. */
  stats(): GarbageCollectorStats {
    return { size: this.#ledger.entries.size, inUse: this.#inUse, ...this.#ledger.total, collected: this.#collected };
  }

  /** Waits for the holders, then closes every resource that is still registered. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  readonly #lend: Lend = (entry, options) => {
    if (options !== undefined) checkWait("acquire a cached resource", options);
    if (entry.state !== "present" || this.closed) return undefined;
    const purpose = options?.purpose;
    if (entry.holders === 0) this.#inUse++;
    entry.holders++;
    entry.lastUsed = now();
    this.#ledger.dequeue(entry);
    this.#drain.enter(purpose);
    return new Loan(entry.value, entry, this.#takeBack, purpose, traceCall(this.#drain.label, purpose, this.#drain));
  };

  readonly #takeBack: TakeBack<Entry> = (entry, purpose) => {
    entry.holders--;
    if (entry.holders === 0 && entry.state === "present") this.#inUse--;
    entry.lastUsed = now();
    this.#ledger.enqueue(entry);
    this.#drain.leave(purpose);
  };

  #collect(options: WaitOptions | undefined, allUpTo: number): Promise<CollectResult> {
    return promised(() => {
      const action = `run ${this.#drain.label}`;
      beginWait(action, options);
      this.#drain.assertOpen(action);
      this.#start().takeAll(allUpTo);
      return this.#callers.wait(options, undefined);
    });
  }

  #start(): Collection {
    if (this.#collection) return this.#collection;
    const collection = new Collection(this.#ledger, this.#rules);
    this.#collection = collection;
    this.#alarm.clear();
    this.#drain.track(() => collection.run(() => this.closed, (result) => this.#finish(collection, result)));
    return collection;
  }

  #finish({ failures, hasFailedClose }: Collection, result: CollectResult): void {
    this.#collection = undefined;
    this.#collected += result.collected;
    this.#schedule();
    if (failures.length === 0) return this.#callers.grantAll(result);
    const error = aggregate(`run ${this.#drain.label} cleanly`, failures);
    if (this.#callers.peek()) this.#callers.failAll(error);
    // The collector's own close tries the resource again, which may then find nothing left to do, and succeed.
    else if (hasFailedClose) this.#drain.fail(error);
    else report(this.#drain.onError, error);
  }

  #schedule(): void {
    if (this.closed || this.#ledger.entries.size === 0) this.#alarm.clear();
    else if (this.#interval < Infinity && !this.#collection) this.#alarm.ringBy(now() + this.#interval);
  }

  async #closeAll(): Promise<void> {
    for (const entry of this.#ledger.entries) {
      try {
        if (entry.state === "closing") await this.#rules.bound("close a resource", () => entry.closing);
        if (entry.state === "present") await evict(this.#ledger, this.#rules, entry);
      } catch (error) {
        this.#drain.fail(error);
      }
    }
  }
}
