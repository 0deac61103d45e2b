import { linkAbort } from "../../core/abort/link_abort.ts";
import { type Backoff, exponentialBackoff } from "../../core/retry/backoff.ts";
import { ask, promised, report } from "../../core/callbacks.ts";
import {
  badOption,
  beginWait,
  checkCallbacks,
  checkDuration,
  checkFunction,
  checkOwner,
} from "../../core/options/checks.ts";
import { timeoutError, within } from "../../core/abort/race.ts";
import { type Attempt, checkOwnersRetry, mergeRetry, retryLoop, type RetryOptions } from "../../core/retry/retry.ts";
import type { OwnerOptions, WaitOptions } from "../../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../../core/options/unknown_options.ts";
import { compareKeys } from "./compare.ts";
import { Lookups } from "./lookups.ts";
import { type Route, RouteCache } from "./route_cache.ts";
import type { CallOptions } from "../types.ts";

/** Options for {@linkcode RangeRouter}. Only `lookup` is required. */
export interface RangeRouterOptions<K> extends OwnerOptions {
  /**
   * Asks the store for the route that has a key. The signal aborts once nobody waits for it.
   * It must not use this router, whose misses may be waiting for it.
   */
  lookup: (key: K, signal: AbortSignal) => Route<K> | PromiseLike<Route<K>>;
  /** Milliseconds after which a lookup fails, for every key that is waiting for it. Default: 30,000. */
  lookupTimeout?: number | undefined;
  /** Orders keys. Default: for numbers, strings by UTF-16 code unit, and bytes. */
  compare?: ((a: K, b: K) => number) | undefined;
  /** Milliseconds that a route is trusted. Default: 30,000. */
  ttl?: number | undefined;
  /**
   * Is given each error of a call in `run`. If the error says that the call went to the wrong node, and so was not
   * carried out, return the right route, or "stale" to have it looked up again. For any other error, return `undefined`.
   */
  reroute?: ((error: unknown) => Route<K> | "stale" | undefined) | undefined;
  /** Bounds the attempts of `run`. Errors that `reroute` passes over are tried again only if `isRetriable` says so. */
  retry?: RetryOptions | undefined;
}

/**
 * For sharded stores: remembers which node has which range of keys, and follows
 * the ranges as they move.
 *
 * @example
 * ```ts
 * import { RangeRouter } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const router = new RangeRouter<string>({
 *   lookup: (key) => key < "m" ? { end: "m", address: "left" } : { start: "m", address: "right" },
 * });
 * assertEquals(await router.run("zebra", ({ address }) => address), "right");
 * ```
 */
export class RangeRouter<K> {
  readonly #options: RangeRouterOptions<K>;
  readonly #label: string;
  readonly #action: string;
  readonly #cache: RouteCache<K>;
  readonly #lookups: Lookups<K>;

  /** Makes a router that knows no route yet. */
  constructor(options: RangeRouterOptions<K>) {
    const action = "create router";
    this.#label = checkOwner("router", options);
    this.#action = `locate a key in ${this.#label}`;
    this.#options = options;
    const { lookup, compare = compareKeys, ttl = 30_000, lookupTimeout = 30_000, retry = {} } = options;
    checkFunction(action, "lookup", lookup);
    checkCallbacks(action, options, "compare", "reroute");
    warnOfUnknown(action, options, [...OWNER_OPTIONS, "lookup", "lookupTimeout", "compare", "ttl", "reroute", "retry"]);
    checkOwnersRetry(action, retry, "retry");
    this.#cache = new RouteCache(compare, checkDuration(action, "ttl", ttl));
    const timeout = checkDuration(action, "lookupTimeout", lookupTimeout);
    this.#lookups = new Lookups(this.#cache, { label: this.#label, lookup, timeout, onError: options.onError });
  }

  /** The route that has a key, from memory in O(log n), or else from `lookup`. */
  locate(key: K, options?: WaitOptions): Promise<Route<K>> {
    return promised(() => {
      beginWait(this.#action, options);
      return this.#freshRoute(key) ??
        this.#withTimeoutAndSignal(options, (signal) => this.#lookups.resolve(key, signal));
    });
  }

  /**
   * Sorts keys into one batch for each route, looking up the routes that are not cached.
   *
   * @returns The keys of each route, in the order in which they were given.
   */
  async group(keys: Iterable<K>, options?: WaitOptions): Promise<Map<Route<K>, K[]>> {
    beginWait(this.#action, options);
    return await this.#withTimeoutAndSignal(options, async (signal) => {
      const all = [...keys];
      const routes = all.map((key) => this.#freshRoute(key));
      if (routes.includes(undefined)) await this.#fillIn(routes, all, signal);
      const groups = new Map<Route<K>, K[]>();
      for (const [index, key] of all.entries()) {
        const route = routes[index]!;
        const group = groups.get(route);
        if (group) group.push(key);
        else groups.set(route, [key]);
      }
      return groups;
    });
  }

  /** The routes that cover the keys from `start` up to `end`, in order. `timeout` applies to each. */
  async *routes(start: K, end?: K, options?: WaitOptions): AsyncGenerator<Route<K>, void, undefined> {
    let key = start;
    while (this.#cache.isBefore(key, end)) {
      const route = await this.locate(key, options);
      yield route;
      if (route.end === undefined) return;
      key = route.end;
    }
  }

  /**
   * Caches a route that you have learnt elsewhere, in place of every route that it overlaps.
   *
   * @returns Whether it was cached. It is not if a route that it overlaps has a higher `version`.
   */
  update(route: Route<K>): boolean {
    return this.#cache.put(this.#cache.check(`update ${this.#label}`, route));
  }

  /**
   * Forgets a key's route, and keeps the lookups that are under way from being cached for that key.
   *
   * @returns Whether a route was cached for the key, even an expired one.
   */
  invalidate(key: K): boolean {
    const cached = this.#cache.find(this.#checkKey(key));
    this.#lookups.invalidate(key);
    if (cached) this.#cache.tree.delete(cached.route.start);
    return cached !== undefined;
  }

  /**
   * Calls `fn` with the key's route. If `fn` throws and `reroute` says that the route was wrong, it calls `fn` again
   * with a better one, up to `retry.maxAttempts` attempts in all.
   *
   * @param options `signal` and `timeout` cover all lookups and attempts.
   * @returns The result of `fn`.
   */
  async run<R>(
    key: K,
    fn: (route: Route<K>, attempt: Attempt) => R | PromiseLike<R>,
    options: CallOptions = {},
  ): Promise<R> {
    const action = `run on ${this.#label}`;
    checkFunction(action, "fn", fn);
    beginWait(action, options);
    const { isRetriable, ...retry } = mergeRetry(action, this.#options.retry, options.retry);
    let rerouted: { error: unknown } | undefined;
    const attempt = async (each: Attempt) => {
      const route = this.#freshRoute(key) ?? await this.#lookups.resolve(key, each.signal);
      each.signal.throwIfAborted();
      try {
        return await fn(route, each);
      } catch (error) {
        const outcome = this.#applyReroute(key, route, error);
        if (outcome === "rerouted") rerouted = { error };
        throw error;
      }
    };
    const wasRerouted = (error: unknown) => rerouted !== undefined && rerouted.error === error;
    // One wrong turn is routine. A second means that the range is still on the move.
    const defaultBackoff: Backoff = (attempt, error) =>
      attempt === 1 && wasRerouted(error) ? 0 : exponentialBackoff()(attempt, error);
    return await retryLoop(action, attempt, {
      ...retry,
      backoff: retry.backoff ?? defaultBackoff,
      isRetriable: (error) => wasRerouted(error) || (isRetriable?.(error) ?? false),
      signal: options.signal,
      timeout: options.timeout,
      onError: this.#options.onError,
    });
  }

  #checkKey(key: K): K {
    if (key === undefined) throw badOption(this.#action, "key", "defined", key);
    this.#cache.checkKey(this.#action, key);
    return key;
  }

  #freshRoute(key: K): Route<K> | undefined {
    return this.#cache.fresh(this.#checkKey(key));
  }

  /** Looks up each key whose place in `routes` is empty. If one lookup fails, the others are called off. */
  async #fillIn(routes: (Route<K> | undefined)[], keys: K[], signal: AbortSignal): Promise<void> {
    const link = linkAbort(signal);
    try {
      await Promise.all(keys.map(async (key, index) => {
        routes[index] ??= await this.#lookups.resolve(key, link.signal);
      }));
    } finally {
      link.unlink();
      link.abort();
    }
    // Two lookups may have found the same range, which must make one batch.
    for (const [index, key] of keys.entries()) routes[index] = this.#cache.fresh(key) ?? routes[index];
  }

  #withTimeoutAndSignal<R>(
    options: WaitOptions | undefined,
    work: (signal: AbortSignal) => Promise<R>,
  ): R | PromiseLike<R> {
    const expired = (timeout: number) => timeoutError(this.#action, timeout, `${this.#lookups.size} lookups under way`);
    return within(work, {
      signal: options?.signal,
      timeout: options?.timeout,
      expired,
      onError: this.#options.onError,
    });
  }

  /** Asks `reroute` whether the error says that `used` was the wrong route, and if so corrects the cache. */
  #applyReroute(key: K, used: Route<K>, error: unknown): "rerouted" | "not rerouted" {
    const { onError, reroute } = this.#options;
    const hint = ask(onError, "reroute", () => reroute?.(error), { fallback: undefined });
    if (!hint) return "not rerouted";
    const outcome = hint === "stale" ? "accepted" : this.#storeHint(hint);
    if (outcome === "malformed") return "not rerouted";

    // Another call may have put it right meanwhile, and that must not be thrown away.
    const cached = this.#cache.find(key);
    if (cached?.route !== used || hint === used) return "rerouted";
    // If the hint was outdated, the entry stays, expired, so that its version still keeps older routes out.
    if (outcome === "outdated") cached.expires = -Infinity;
    else this.invalidate(key);
    return "rerouted";
  }

  #storeHint(hint: Route<K>): "accepted" | "outdated" | "malformed" {
    try {
      const stored = this.update(hint);
      return stored ? "accepted" : "outdated";
    } catch (error) {
      report(this.#options.onError, error);
      return "malformed";
    }
  }
}
