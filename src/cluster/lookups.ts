import { ask, noop, type OnError, promised, report } from "../core/callbacks.ts";
import { race, timeoutError } from "../core/race.ts";
import { show } from "../core/text.ts";
import { type Waiter, WaitQueue } from "../core/wait_queue.ts";
import { isNewer, type Route, type RouteCache } from "./route_cache.ts";

export interface LookupRules<K> {
  readonly label: string;
  readonly timeout: number;
  readonly onError: OnError;
  lookup(key: K, signal: AbortSignal): Route<K> | PromiseLike<Route<K>>;
}

/** A key, and the cache's `changes` when it was asked for or invalidated. */
interface Dated<K> {
  readonly key: K;
  readonly change: number;
}

/** Callers whom a lookup did not help share the next by batches. `key` is the one to ask for. */
class Batch<K> {
  readonly key: K;

  constructor(key: K) {
    this.key = key;
  }
}

/** A lookup under way. */
interface Flight<K> {
  readonly callers: WaitQueue<Route<K> | Batch<K>, Dated<K>>;
  readonly invalidated: Dated<K>[];
}

type Caller<K> = Waiter<Route<K> | Batch<K>, Dated<K>>;

/** Into how many lookups one round splits keys that may turn out to share a range. */
const MOST_BATCHES = 4;

/** A router's lookups. Keys that may share a range wait for one, and what it leaves over is split among a few more. */
export class Lookups<K> {
  readonly #cache: RouteCache<K>;
  readonly #rules: LookupRules<K>;
  /** By batch, or else by place. */
  readonly #flights = new Map<unknown, Flight<K>>();

  constructor(cache: RouteCache<K>, rules: LookupRules<K>) {
    this.#cache = cache;
    this.#rules = rules;
  }

  get size(): number {
    return this.#flights.size;
  }

  async resolve(key: K, signal: AbortSignal): Promise<Route<K>> {
    let batch: Batch<K> | undefined;
    while (true) {
      signal.throwIfAborted();
      const id = batch ?? this.#placeOf(key);
      const caller = { key, change: this.#cache.changes };
      const flight = this.#flights.get(id);
      const answer =
        await (flight?.callers.wait({ signal }, caller) ?? this.#start(id, (batch ?? caller).key, caller, signal));
      if (!(answer instanceof Batch)) return answer;
      const known = this.#cache.fresh(key);
      if (known) return known;
      batch = answer;
    }
  }

  /** What the lookups under way will say of this key is out of date. */
  distrust(key: K): void {
    const change = ++this.#cache.changes;
    for (const { invalidated } of this.#flights.values()) invalidated.push({ key, change });
  }

  /** The expired route that has the key, or its gap between routes, which goes by the entry before it. */
  #placeOf(key: K): unknown {
    return this.#cache.find(key)?.route ?? this.#cache.tree.floor(key);
  }

  #start(id: unknown, key: K, first: Dated<K>, signal: AbortSignal): Promise<Route<K> | Batch<K>> {
    const { lookup, timeout, label, onError } = this.#rules;
    const cache = this.#cache;
    const asOf = ++cache.changes;
    const action = `look up ${show(key)} for ${label}`;
    const controller = new AbortController();
    const land = () => this.#flights.get(id) === flight && this.#flights.delete(id);
    const callers: Flight<K>["callers"] = new WaitQueue({
      expired: noop,
      wake: () => callers.size > 0 || (land(), controller.abort()),
    });
    const flight: Flight<K> = { callers, invalidated: [] };
    const answer = callers.wait({ signal }, first);
    this.#flights.set(id, flight);
    const bounds = { signal: controller.signal, timeout, expired: () => timeoutError(action, timeout), onError };
    promised(() => race(lookup(key, controller.signal), bounds, controller)).then((route) => {
      land();
      if (!cache.covers(cache.check(action, route), key)) {
        throw new RangeError(
          `Cannot ${action}: the route from ${show(route.start)} to ${show(route.end)} leaves it out`,
        );
      }
      const distrusted = flight.invalidated.find(({ key }) => cache.covers(route, key))?.change ?? Infinity;
      const best = distrusted < Infinity ? route : this.#remember(route, key, asOf);
      // Whoever asked before the invalidation may have the answer all the same.
      const served = callers.toArray().filter(({ data }) => data.change < distrusted && cache.covers(best, data.key));
      for (const caller of served) callers.grant(caller, best);
      this.#regroup(callers, served.length);
    }).catch((error) => {
      land();
      // The failure may be about this key alone, so the others get lookups of their own.
      const told = callers.toArray().filter(({ data }) =>
        ask(noop, "compare", () => cache.compare(data.key, key) === 0, true)
      );
      const wasAbandoned = controller.signal.aborted && callers.size === 0;
      for (const caller of told) callers.fail(caller, error);
      if (told.length === 0 && !wasAbandoned) report(onError, error);
      try {
        this.#regroup(callers, 0);
      } catch (incomparable) {
        callers.failAll(incomparable);
      }
    });
    return answer;
  }

  /** Gives the route to use, which is another if a newer one is known. */
  #remember(route: Route<K>, key: K, asOf: number): Route<K> {
    const rival = this.#cache.put(route, asOf) ? undefined : this.#cache.find(key);
    if (!rival || !isNewer(rival, route, asOf)) return route;
    this.#cache.renew(rival);
    return rival.route;
  }

  /**
   * Splits the callers who are left in each place into as many batches as there seem to be ranges, if each holds as many
   * as the last has `served`. A batch asks for its middle key, which halves it at the least.
   */
  #regroup(callers: Flight<K>["callers"], served: number): void {
    const places = new Map<unknown, Caller<K>[]>();
    for (const caller of callers.toArray().sort((a, b) => this.#cache.compare(a.data.key, b.data.key))) {
      const place = this.#placeOf(caller.data.key);
      if (!places.get(place)?.push(caller)) places.set(place, [caller]);
    }
    for (const left of places.values()) {
      const size = served === 0 ? left.length : Math.max(served, Math.ceil(left.length / MOST_BATCHES));
      let batch: Batch<K> | undefined;
      for (let from = 0; from < left.length; from += size) {
        const members = left.slice(from, from + size);
        const { key } = members[members.length >> 1]!.data;
        if (!batch || this.#cache.compare(batch.key, key) !== 0) batch = new Batch(key);
        for (const caller of members) callers.grant(caller, batch);
      }
    }
  }
}
