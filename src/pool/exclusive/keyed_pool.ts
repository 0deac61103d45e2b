import { promised } from "../../core/callbacks.ts";
import { beginWait, checkAtMost, checkFunction, checkLimit, checkPriority } from "../../core/options/checks.ts";
import { Drain } from "../../core/close/drain.ts";
import { ClosedError } from "../../core/errors.ts";
import { show } from "../../core/text.ts";
import type { AcquireOptions, PriorityOptions, WaitOptions } from "../../core/types.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { madeRecorder } from "../../core/lease/made.ts";
import { addStats, emptyStats, Totals } from "../stats.ts";
import type { PoolLease, PoolOptions, PoolSettings, PoolStats } from "../types.ts";
import { Budget } from "./budget.ts";
import { ACQUIRE, TRY_ACQUIRE } from "./callers.ts";
import { amend, checkSettings, type Config, poolOptionNames, resolveConfig } from "./config.ts";
import { Lender } from "./lender.ts";
import { runLent } from "./run.ts";

/** Options for {@linkcode KeyedPool}. Those it shares with {@linkcode Pool} apply to each key. */
export interface KeyedPoolOptions<K, T> extends Omit<PoolOptions<T>, "create"> {
  /** Makes a resource for a key. The signal aborts at `createTimeout`, or when the pool closes. */
  create: (key: K, signal: AbortSignal) => T | PromiseLike<T>;
  /** The most resources of all keys together. Another key's idle one is evicted to make room. Default: no limit. */
  maxTotal?: number | undefined;
}

/**
 * A {@linkcode Pool} for each key, such as a host or a tenant, with `maxTotal` as a limit on all of them together. Keys
 * are compared as in a `Map`. A key is forgotten once it has no resource and no waiting caller.
 *
 * @example
 * ```ts
 * import { KeyedPool } from "@leasehold/leasehold";
 * import { open } from "node:fs/promises";
 *
 * await using files = new KeyedPool({ create: (path: string) => open(path), max: 2, maxTotal: 100 });
 * const { size } = await files.run("README.md", (file) => file.stat());
 * ```
 */
export class KeyedPool<K, T> implements AsyncDisposable {
  readonly #options: KeyedPoolOptions<K, T>;
  #config: Config<T>;
  readonly #drain: Drain;
  readonly #action: string;
  readonly #budget: Budget;
  readonly #lenders = new Map<K, Lender<T>>();
  /** The totals of keys that have been forgotten. */
  readonly #past = emptyStats();
  /** What happens to those keys afterwards: a create that timed out may yet deliver. */
  readonly #late = new Totals();

  /** Makes a pool with no keys. */
  constructor(options: KeyedPoolOptions<K, T>) {
    const action = "create keyed pool";
    this.#options = options;
    this.#config = resolveConfig(action, options);
    warnOfUnknown(action, options, [...poolOptionNames(), "maxTotal"]);
    this.#budget = new Budget(checkLimit(action, "maxTotal", options.maxTotal ?? Infinity, 1));
    checkAtMost(action, "min", this.#config.min, "maxTotal", this.#budget.max);
    this.#drain = new Drain("keyed pool", options, {
      stop: ({ refusal }) => [...this.#lenders.values()].forEach((lender) => lender.clear(refusal)),
      describe: () =>
        [...this.#lenders].slice(0, 3).map(([key, lender]) => `${show(key)}: ${lender.describe()}`).join("; "),
    });
    this.#action = `acquire from ${this.#drain.label}`;
    madeRecorder()?.(this, this.#drain.label, () => this.closed ? undefined : []);
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Waits for a resource of this key, as {@linkcode Pool.acquire} does. When `maxTotal` is reached, the keys take
   * turns, and `priority` orders only the callers of the same key.
   *
   * @returns A lease to declare with `using`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`, which by default is `acquireTimeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(key: K, options?: AcquireOptions & PriorityOptions): Promise<PoolLease<T>> {
    return promised(() => this.#open(key, options).acquire(ACQUIRE, options) as Promise<PoolLease<T>>);
  }

  /** As {@linkcode Pool.tryAcquire}. */
  tryAcquire(key: K, options?: AcquireOptions): Promise<PoolLease<T> | undefined> {
    return promised(() => this.#open(key, options).acquire(TRY_ACQUIRE, options));
  }

  /** As {@linkcode Pool.run}. */
  run<R>(
    key: K,
    fn: (value: T, lease: PoolLease<T>) => R | PromiseLike<R>,
    options?: AcquireOptions & PriorityOptions,
  ): Promise<R> {
    return promised(() => {
      checkFunction("run", "fn", fn);
      return runLent(this.acquire(key, options), fn, this.#options);
    });
  }

  /** Resolves once the key has `min` resources, and at least one, as far as `maxTotal` has free room. */
  warm(key: K, options?: WaitOptions): Promise<void> {
    return promised(() => this.#open(key, options).warm(Math.max(1, this.#config.min), options));
  }

  /** As {@linkcode Pool.invalidate}, for a resource of this key. */
  invalidate(key: K, value: T): boolean {
    return this.#lenders.get(key)?.invalidate(value) ?? false;
  }

  /**
   * Rejects a key's waiters with `ClosedError`, and destroys its resources as they
   * come free. Resolves when they are gone, with whether the key was known. The key
   * can be used again at once, and then gets new resources.
   */
  async remove(key: K, options?: WaitOptions): Promise<boolean> {
    const action = `remove ${show(key)} from ${this.#drain.label}`;
    beginWait(action, options);
    const lender = this.#lenders.get(key);
    if (!lender) return false;
    lender.clear(new ClosedError(`Cannot ${lender.action}: the key was removed`));
    await lender.whenCleared(action, options);
    return true;
  }

  /** As {@linkcode Pool.clear}, for every key. */
  clear(): void {
    for (const lender of [...this.#lenders.values()]) lender.clear();
  }

  /** Changes `max` for every key, and resolves once each is within it. `maxTotal` stays. */
  async resize(max: number, options?: WaitOptions): Promise<void> {
    const action = `resize ${this.#drain.label}`;
    beginWait(action, options);
    this.#reconfigure(action, { max: checkLimit(action, "max", max, 1) });
    await Promise.all([...this.#lenders.values()].map((lender) => lender.whenWithinMax(action, options)));
  }

  /** As {@linkcode Pool.configure}, for every key, present and future. */
  configure(settings: PoolSettings): void {
    const action = `configure ${this.#drain.label}`;
    this.#reconfigure(action, checkSettings(action, settings));
  }

  /** Whether the key's holders and waiters have reached `max`, so that one more caller would wait for a holder. */
  isFull(key: K): boolean {
    return this.#lenders.get(key)?.isFull ?? false;
  }

  /** The keys that have a resource or a waiter. */
  keys(): K[] {
    return [...this.#lenders.keys()];
  }

  /**
   * Gives the current counts and the totals.
   *
   * @param key The key to report on. Its totals start again each time it is forgotten. Default: the whole pool.
   */
  stats(key?: K): PoolStats {
    if (key !== undefined) return this.#lenders.get(key)?.stats() ?? { ...emptyStats(), max: this.#config.max };
    const sum = { ...this.#past };
    addStats(sum, this.#late.read());
    for (const lender of this.#lenders.values()) addStats(sum, lender.stats());
    const { max, peak } = this.#budget;
    // A create that waits to inherit a slot has not begun.
    const held = Math.max(0, sum.size - max);
    return {
      ...sum,
      max: max === Infinity ? sum.max : max,
      size: sum.size - held,
      creating: sum.creating - held,
      peak,
    };
  }

  /** As {@linkcode Pool.close}, for every key. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #open(key: K, options: AcquireOptions & PriorityOptions | undefined): Lender<T> {
    beginWait(this.#action, options);
    checkPriority(this.#action, options);
    this.#drain.assertOpen(this.#action);
    const lender = this.#lenders.get(key) ?? this.#add(key);
    lender.resumeRefilling();
    return lender;
  }

  #reconfigure(action: string, changes: PoolSettings & { max?: number }): void {
    this.#drain.assertOpen(action);
    const config = amend(action, this.#config, changes);
    checkAtMost(action, "min", config.min, "maxTotal", this.#budget.max);
    this.#config = config;
    for (const lender of [...this.#lenders.values()]) lender.reconfigure(this.#config);
  }

  #add(key: K): Lender<T> {
    const label = `${this.#drain.label} at ${show(key)}`;
    const emptied = () => {
      if (this.#lenders.get(key) !== lender) return;
      this.#lenders.delete(key);
      addStats(this.#past, lender.forget(this.#late).read());
    };
    const lender: Lender<T> = new Lender({
      label,
      drain: this.#drain,
      config: this.#config,
      factory: (signal) => this.#options.create(key, signal),
      slotsFor: (user) => this.#budget.sourceFor(user, emptied),
    });
    this.#lenders.set(key, lender);
    return lender;
  }
}
