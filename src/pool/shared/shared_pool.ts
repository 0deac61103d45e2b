import { promised } from "../../core/callbacks.ts";
import {
  beginWait,
  checkAtMost,
  checkChoice,
  checkCount,
  checkDuration,
  checkInterval,
  checkLimit,
} from "../../core/options/checks.ts";
import { Drain } from "../../core/close/drain.ts";
import { ClosedError } from "../../core/errors.ts";
import { runHolding } from "../../core/lease/run_holding.ts";
import { show } from "../../core/text.ts";
import type { AcquireOptions, Lease, WaitOptions } from "../../core/types.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { madeRecorder } from "../../core/lease/made.ts";
import { BASE_OPTIONS, DEFAULT_CHECK_INTERVAL, resolveBase } from "../base_options.ts";
import { Totals } from "../stats.ts";
import type { BasePoolOptions, PoolStats } from "../types.ts";
import { type SharedContext, SharedGroup } from "./group.ts";
import { SharedSlots } from "./slots.ts";

/** Options for {@linkcode SharedPool}. Only `create` is required. */
export interface SharedPoolOptions<K, T> extends BasePoolOptions<T> {
  /** Makes a resource for a key. The signal aborts at `createTimeout`, or when the pool closes. */
  create: (key: K, signal: AbortSignal) => T | PromiseLike<T>;
  /** How many resources each key spreads its holders over, counting those being destroyed. Default: 1. */
  perKey?: number | undefined;
  /** Which of a key's resources a caller gets. Default: `"round-robin"`. */
  select?: "round-robin" | "random" | "least-busy" | undefined;
  /** The most resources of all keys together. One with no holder is evicted to make room. Default: no limit. */
  maxTotal?: number | undefined;
  /** Milliseconds after a key's last release until its resources are destroyed; 0 for at once. Default: never. */
  idleTimeout?: number | undefined;
  /** Milliseconds between calls of `validate` on each resource, held or not. Default: 30,000. */
  checkInterval?: number | undefined;
}

const drains = /* @__PURE__ */ new WeakMap<object, Drain>();

/** For code that builds on a shared pool, and has cleanup of its own that the pool's close must wait for. */
export function drainOf<K, T>(pool: SharedPool<K, T>): Drain {
  return drains.get(pool)!;
}

/**
 * A pool of resources that serve many holders at once, such as gRPC channels, HTTP/2 sessions, or one client for each
 * tenant. A resource is destroyed only after its last holder has released it.
 *
 * @example
 * ```ts
 * import { SharedPool } from "@leasehold/leasehold";
 * import { assertStrictEquals } from "@std/assert";
 *
 * await using topics = new SharedPool({ create: (name: string) => new BroadcastChannel(name), idleTimeout: 0 });
 * using one = await topics.acquire("news");
 * using other = await topics.acquire("news");
 * assertStrictEquals(one.value, other.value);
 * ```
 */
export class SharedPool<K, T> implements AsyncDisposable {
  readonly #context: SharedContext<K, T>;
  readonly #action: string;

  /** Makes a pool with no keys. */
  constructor(options: SharedPoolOptions<K, T>) {
    const action = "create shared pool";
    const timeouts = resolveBase(action, options);
    warnOfUnknown(action, options, [...BASE_OPTIONS, "perKey", "select", "maxTotal", "idleTimeout", "checkInterval"]);
    const { perKey = 1, select = "round-robin", maxTotal = Infinity, idleTimeout = Infinity } = options;
    const config = {
      ...timeouts,
      given: options,
      perKey: checkCount(action, "perKey", perKey, 1),
      select: checkChoice(action, "select", select, ["round-robin", "random", "least-busy"]),
      idleTimeout: checkDuration(action, "idleTimeout", idleTimeout),
      checkInterval: checkInterval(action, "checkInterval", options.checkInterval ?? DEFAULT_CHECK_INTERVAL),
    };
    checkLimit(action, "maxTotal", maxTotal, 1);
    checkAtMost(action, "perKey", perKey, "maxTotal", maxTotal);
    const groups = new Map<K, SharedGroup<K, T>>();
    const drain: Drain = new Drain("shared pool", options, {
      stop: ({ refusal }) => {
        // Waiters first: a slot that one key frees must not start a create for the next.
        for (const group of groups.values()) group.refuse(refusal);
        for (const group of [...groups.values()]) group.end("closed", refusal);
      },
      describe: () => `${this.stats().inUse} of ${this.stats().size} in use${drain.purposes()}`,
    });
    const create = (key: K, signal: AbortSignal) => options.create(key, signal);
    this.#context = {
      drain,
      config,
      groups,
      create,
      destroying: new Map(),
      totals: new Totals(),
      slots: new SharedSlots(maxTotal),
    };
    this.#action = `acquire from ${drain.label}`;
    drains.set(this, drain);
    madeRecorder()?.(this, drain.label, () => this.closed ? undefined : []);
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#context.drain.closed;
  }

  /**
   * Lends one of the key's resources, which other callers may be holding too. If the key has none yet, its callers
   * share one call of `create`, and all get the error if that fails.
   *
   * @returns A lease to declare with `using`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`, which by default is `acquireTimeout`.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(key: K, options?: AcquireOptions): Promise<Lease<T>> {
    return promised(() => this.#checkAndGetGroup(key, options).acquire(options));
  }

  /** Holds a share of a resource until `fn` ends. */
  run<R>(key: K, fn: (value: T) => R | PromiseLike<R>, options?: AcquireOptions): Promise<R> {
    return runHolding(() => this.acquire(key, options), fn, (lease) => lease.value);
  }

  /** Resolves once the key has `perKey` resources, as far as `maxTotal` has free room, or rejects with the factory's error. */
  warm(key: K, options?: WaitOptions): Promise<void> {
    return promised(() => this.#checkAndGetGroup(key, options).warm(options));
  }

  /** Whether the key has a resource that is ready to be shared. */
  has(key: K): boolean {
    return (this.#context.groups.get(key)?.members.length ?? 0) > 0;
  }

  /** Every resource that is ready to be shared, with its key. */
  entries(): [K, T][] {
    const entries: [K, T][] = [];
    for (const [key, group] of this.#context.groups) {
      for (const member of group.members) entries.push([key, member.value]);
    }
    return entries;
  }

  /**
   * Stops lending a resource, and destroys it once its last holder has released it.
   *
   * @returns Whether the resource belonged to this key.
   */
  invalidate(key: K, value: T): boolean {
    return this.#context.groups.get(key)?.invalidate(value) ?? false;
  }

  /** As {@linkcode KeyedPool.remove}: each of the key's resources is destroyed after its last holder. */
  async remove(key: K, options?: WaitOptions): Promise<boolean> {
    const action = `remove ${show(key)} from ${this.#context.drain.label}`;
    beginWait(action, options);
    const group = this.#context.groups.get(key);
    if (!group) return false;
    group.end("cleared", new ClosedError(`Cannot ${this.#action}: ${show(key)} was removed`));
    await group.conditions.wait(action, () => group.size === 0, options);
    return true;
  }

  /** The figures of the whole pool. `inUse` counts resources that have a holder. */
  stats(): PoolStats {
    const { slots, groups, totals, config } = this.#context;
    const { peak, ...counts } = slots.counts();
    const max = slots.max < Infinity ? slots.max : Math.max(counts.size, config.perKey * groups.size);
    let waiting = 0;
    for (const { queue } of groups.values()) waiting += queue.size;
    return { max, ...counts, waiting, peak, ...totals.read() };
  }

  /** Rejects the waiters, and destroys each resource after its last holder. Resolves when none is left. */
  close(options?: WaitOptions): Promise<void> {
    return this.#context.drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkAndGetGroup(key: K, options: AcquireOptions | undefined): SharedGroup<K, T> {
    const { drain, groups } = this.#context;
    beginWait(this.#action, options);
    drain.assertOpen(this.#action);
    if (!groups.has(key)) groups.set(key, new SharedGroup(key, this.#context));
    return groups.get(key)!;
  }
}
