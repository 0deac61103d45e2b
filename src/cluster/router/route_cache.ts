import { badOption, checkOptions, checkString } from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { show } from "../../core/text.ts";
import { checkSynchronous } from "../../core/options/synchronous.ts";
import { RangeTree } from "./range_tree.ts";

/** A range of keys, and the node that has them. */
export interface Route<K> {
  /** The first key. `undefined` is open. */
  readonly start?: K;
  /** The first key beyond the range. `undefined` is open. */
  readonly end?: K;
  /** The node. */
  readonly address: string;
  /** Grows when the range moves or changes. An older route never replaces a newer. */
  readonly version?: number | bigint;
}

export interface Cached<K> {
  readonly route: Route<K>;
  /** When it was asked for or told, by the cache's `sequence`. */
  readonly learntAt: number;
  expires: number;
}

/** By version if both have one and they differ, and otherwise by which was asked for later. */
export function isNewer<K>(cached: Cached<K>, other: Route<K>, otherLearntAt: number): boolean {
  const { version } = cached.route;
  if (version !== undefined && other.version !== undefined) {
    if (version > other.version) return true;
    if (version < other.version) return false;
  }
  return cached.learntAt > otherLearntAt;
}

/** The routes that are known. They never overlap. */
export class RouteCache<K> {
  /** A logical clock, which orders lookups, updates and invalidations. */
  sequence = 0;
  readonly compare: (a: K, b: K) => number;
  readonly tree: RangeTree<K, Cached<K>>;
  readonly #ttl: number;

  constructor(compare: (a: K, b: K) => number, ttl: number) {
    this.compare = compare;
    this.tree = new RangeTree(compare);
    this.#ttl = ttl;
  }

  /** Moves the logical clock on, and gives its new time. */
  nextSequence(): number {
    return ++this.sequence;
  }

  covers({ start, end }: Route<K>, key: K): boolean {
    return (start === undefined || this.compare(start, key) <= 0) && this.isBefore(key, end);
  }

  /** `compare` throws for a key that it cannot order. */
  checkKey(action: string, key: K): void {
    checkSynchronous(action, "compare", this.compare(key, key));
  }

  /** Whether a key or a start lies before an end, either of which may be open. */
  isBefore(start: K | undefined, end: K | undefined): boolean {
    return start === undefined || end === undefined || this.compare(start, end) < 0;
  }

  /** The entry that has the key, expired or not. */
  find(key: K): Cached<K> | undefined {
    const cached = this.tree.floor(key);
    return cached && this.isBefore(key, cached.route.end) ? cached : undefined;
  }

  /** The route that has the key, unless it has expired. */
  fresh(key: K): Route<K> | undefined {
    const cached = this.find(key);
    return cached && now() < cached.expires ? cached.route : undefined;
  }

  renew(cached: Cached<K>): void {
    cached.expires = now() + this.#ttl;
  }

  check(action: string, route: Route<K>): Route<K> {
    const { start, end, address, version } = checkOptions(action, route, "route");
    checkString(action, "address", address);
    if (version !== undefined && typeof version !== "bigint" && !Number.isFinite(version)) {
      throw badOption(action, "version", "a number or a bigint", version, "number");
    }
    if (start !== undefined) this.checkKey(action, start);
    if (end !== undefined) this.checkKey(action, end);
    if (this.isBefore(start, end)) return route;
    throw new RangeError(`Cannot ${action}: "start" must be before "end" (${show(end)}), got ${show(start)}`);
  }

  /** Puts a route in place of all that it overlaps, unless one of those is newer. Says whether it did. */
  put(route: Route<K>, learntAt: number = this.nextSequence()): boolean {
    const overlapped = this.#overlapping(route);
    if (overlapped.some((cached) => isNewer(cached, route, learntAt))) return false;
    for (const cached of overlapped) this.tree.delete(cached.route.start);
    this.tree.insert(route.start, { route, learntAt, expires: now() + this.#ttl });
    return true;
  }

  #overlapping({ start, end }: Route<K>): Cached<K>[] {
    const before = this.tree.floor(start);
    const found = before && this.isBefore(start, before.route.end) ? [before] : [];
    let next = this.tree.higher(start);
    while (next && this.isBefore(next.route.start, end)) {
      found.push(next);
      next = this.tree.higher(next.route.start);
    }
    return found;
  }
}
