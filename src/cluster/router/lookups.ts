import { markCancellation } from "../../core/abort/cancellation.ts";
import { ask, noop, type OnError, promised, report } from "../../core/callbacks.ts";
import { race, timeoutError } from "../../core/abort/race.ts";
import { show } from "../../core/text.ts";
import { type Waiter, WaitQueue } from "../../core/wait/wait_queue.ts";
import { splitIntoBatches } from "./batches.ts";
import { isNewer, type Route, type RouteCache } from "./route_cache.ts";

export interface LookupRules<K> {
  readonly label: string;
  readonly timeout: number;
  readonly onError: OnError;
  lookup(key: K, signal: AbortSignal): Route<K> | PromiseLike<Route<K>>;
}

/** A key that was asked for or invalidated. `at` is the cache's `sequence` at that moment. */
interface KeyEvent<K> {
  readonly key: K;
  readonly at: number;
}

/** Callers whom one lookup did not serve, and who share the next. `key` is the one to ask for. */
class Batch<K> {
  readonly key: K;

  constructor(key: K) {
    this.key = key;
  }
}

/** What a caller gets from a lookup: its route, or the batch in which to ask again. */
type Answer<K> = Route<K> | Batch<K>;

type Caller<K> = Waiter<Answer<K>, KeyEvent<K>>;

/** Where a key lies: in an expired route, in the gap after a cached entry, or (`undefined`) before them all. */
type Place = object | undefined;

/** A call of the user's `lookup` that is under way. */
interface PendingLookup<K> {
  /** What its callers have in common. */
  readonly id: Batch<K> | Place;
  readonly key: K;
  readonly startedAt: number;
  /** Aborts when it times out, or when its last caller leaves. */
  readonly controller: AbortController;
  readonly callers: WaitQueue<Answer<K>, KeyEvent<K>>;
  /** The keys that were invalidated since it started, oldest first. */
  readonly invalidations: KeyEvent<K>[];
}

/** A router's lookups. Keys that may share a range wait for one, and what it leaves over is split among a few more. */
export class Lookups<K> {
  readonly #cache: RouteCache<K>;
  readonly #rules: LookupRules<K>;
  readonly #pending = new Map<Batch<K> | Place, PendingLookup<K>>();

  constructor(cache: RouteCache<K>, rules: LookupRules<K>) {
    this.#cache = cache;
    this.#rules = rules;
  }

  get size(): number {
    return this.#pending.size;
  }

  async resolve(key: K, signal: AbortSignal): Promise<Route<K>> {
    let batch: Batch<K> | undefined;
    while (true) {
      signal.throwIfAborted();
      const answer = await this.#joinOrStart(key, batch, signal);
      if (!(answer instanceof Batch)) return answer;
      const known = this.#cache.fresh(key);
      if (known) return known;
      batch = answer;
    }
  }

  /** Notes that what the lookups under way will say of this key is out of date. */
  invalidate(key: K): void {
    const at = this.#cache.nextSequence();
    for (const { invalidations } of this.#pending.values()) invalidations.push({ key, at });
  }

  #placeOf(key: K): Place {
    return this.#cache.find(key)?.route ?? this.#cache.tree.floor(key);
  }

  #joinOrStart(key: K, batch: Batch<K> | undefined, signal: AbortSignal): Promise<Answer<K>> {
    const id = batch ?? this.#placeOf(key);
    const request = { key, at: this.#cache.sequence };
    const shared = this.#pending.get(id);
    if (shared) return shared.callers.wait({ signal }, request);

    const pending = this.#add(id, batch ? batch.key : key);
    // The caller joins first, since the user's function may abort its signal before it returns.
    const answer = pending.callers.wait({ signal }, request);
    this.#callLookup(pending);
    return answer;
  }

  #add(id: Batch<K> | Place, key: K): PendingLookup<K> {
    const pending: PendingLookup<K> = {
      id,
      key,
      startedAt: this.#cache.nextSequence(),
      controller: new AbortController(),
      callers: new WaitQueue({ expired: noop, wake: () => this.#abortIfUnwanted(pending) }),
      invalidations: [],
    };
    this.#pending.set(id, pending);
    return pending;
  }

  #remove(pending: PendingLookup<K>): void {
    // If it was aborted, a later lookup may have its ID.
    if (this.#pending.get(pending.id) === pending) this.#pending.delete(pending.id);
  }

  #abortIfUnwanted(pending: PendingLookup<K>): void {
    if (pending.callers.size > 0) return;
    this.#remove(pending);
    pending.controller.abort();
    markCancellation(pending.controller.signal.reason);
  }

  async #callLookup(pending: PendingLookup<K>): Promise<void> {
    const { lookup, timeout, label, onError } = this.#rules;
    const { key, controller } = pending;
    const action = `look up ${show(key)} for ${label}`;
    const bounds = { signal: controller.signal, timeout, expired: () => timeoutError(action, timeout), onError };
    try {
      const route = await promised(() => race(lookup(key, controller.signal), bounds, controller));
      this.#remove(pending);
      this.#checkRoute(action, route, key);
      this.#onRoute(pending, route);
    } catch (error) {
      this.#remove(pending);
      this.#onFailure(pending, error);
    }
  }

  #checkRoute(action: string, route: Route<K>, key: K): void {
    this.#cache.check(action, route);
    if (this.#cache.covers(route, key)) return;
    throw new RangeError(`Cannot ${action}: the route from ${show(route.start)} to ${show(route.end)} leaves it out`);
  }

  #onRoute(pending: PendingLookup<K>, found: Route<K>): void {
    const { callers, invalidations } = pending;
    const invalidation = invalidations.find(({ key }) => this.#cache.covers(found, key));
    const route = invalidation ? found : this.#remember(found, pending);
    // Whoever asked before the invalidation may have the answer all the same.
    const validUntil = invalidation?.at ?? Infinity;
    const served = callers.toArray().filter(({ data }) => data.at < validUntil && this.#cache.covers(route, data.key));
    for (const caller of served) callers.grant(caller, route);
    // The other ranges probably hold about as many keys as this one. With nothing to go by, the keys stay together.
    this.#askAgain(pending, served.length > 0 ? served.length : callers.size);
  }

  #onFailure(pending: PendingLookup<K>, error: unknown): void {
    const { callers, controller, key } = pending;
    // After a timeout, asking again would make each caller wait as long once more.
    if (controller.signal.aborted) return callers.failAll(error);

    // Any other failure may be about this key alone, so the other keys are asked for again.
    const hasSameKey = ({ data }: Caller<K>) =>
      ask(noop, "compare", () => this.#cache.compare(data.key, key) === 0, { fallback: true });
    const failed = callers.toArray().filter(hasSameKey);
    for (const caller of failed) callers.fail(caller, error);
    if (failed.length === 0) report(this.#rules.onError, error);
    try {
      this.#askAgain(pending, 1);
    } catch (compareError) {
      callers.failAll(compareError);
    }
  }

  /** Gives the route to use, which is another if a newer one is known. */
  #remember(route: Route<K>, { key, startedAt }: PendingLookup<K>): Route<K> {
    const stored = this.#cache.put(route, startedAt);
    if (stored) return route;
    const rival = this.#cache.find(key);
    if (!rival || !isNewer(rival, route, startedAt)) return route;
    this.#cache.renew(rival);
    return rival.route;
  }

  /** Gives each caller who is left a batch. A batch asks for its middle key, so that a route at least halves it. */
  #askAgain({ callers }: PendingLookup<K>, minBatchSize: number): void {
    for (const neighbours of this.#groupByPlace(callers.toArray())) {
      let batch: Batch<K> | undefined;
      for (const members of splitIntoBatches(neighbours, minBatchSize)) {
        const { key } = members[Math.floor(members.length / 2)]!.data;
        // Many callers of one key still need only one lookup.
        if (!batch || this.#cache.compare(batch.key, key) !== 0) batch = new Batch(key);
        for (const caller of members) callers.grant(caller, batch);
      }
    }
  }

  /** Each group is sorted by key. */
  #groupByPlace(callers: Caller<K>[]): Iterable<Caller<K>[]> {
    const groups = new Map<Place, Caller<K>[]>();
    for (const caller of callers.sort((a, b) => this.#cache.compare(a.data.key, b.data.key))) {
      const place = this.#placeOf(caller.data.key);
      const group = groups.get(place) ?? [];
      group.push(caller);
      groups.set(place, group);
    }
    return groups.values();
  }
}
