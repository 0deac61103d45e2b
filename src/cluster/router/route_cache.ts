import { badOption, checkOptions, checkString } from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { show } from "../../core/text.ts";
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
  /** When it was asked for or told, by the cache's `changes`. */
  readonly change: number;
  expires: number;
}

/** By version if both have one and they differ, and otherwise by which was asked for later. */
export function isNewer<K>(
  { route: { version: ours }, change }: Cached<K>,
  { version }: Route<K>,
  asOf: number,
): boolean {
  return ours === undefined || version === undefined || !(ours > version || ours < version)
    ? change > asOf
    : ours > version;
}

/** The routes that are known. They never overlap. */
export class RouteCache<K> {
  changes = 0;
  readonly compare: (a: K, b: K) => number;
  readonly tree: RangeTree<K, Cached<K>>;
  readonly #ttl: number;

  constructor(compare: (a: K, b: K) => number, ttl: number) {
    this.compare = compare;
    this.tree = new RangeTree(compare);
    this.#ttl = ttl;
  }

  covers({ start, end }: Route<K>, key: K): boolean {
    return (start === undefined || this.compare(start, key) <= 0) && this.isBefore(key, end);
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
    for (const bound of [start, end]) if (bound !== undefined) this.compare(bound, bound);
    if (this.isBefore(start, end)) return route;
    throw new RangeError(`Cannot ${action}: "start" must be before "end" (${show(end)}), got ${show(start)}`);
  }

  /** Puts a route in place of all that it overlaps, unless one of those is newer. */
  put(route: Route<K>, asOf: number = ++this.changes): boolean {
    const { start, end } = route;
    const before = this.tree.floor(start);
    const overlapped = before && this.isBefore(start, before.route.end) ? [before] : [];
    for (let next = this.tree.higher(start); next && this.isBefore(next.route.start, end);) {
      overlapped.push(next);
      next = this.tree.higher(next.route.start);
    }
    if (overlapped.some((cached) => isNewer(cached, route, asOf))) return false;
    for (const { route } of overlapped) this.tree.delete(route.start);
    this.tree.insert(start, { route, change: asOf, expires: now() + this.#ttl });
    return true;
  }
}
