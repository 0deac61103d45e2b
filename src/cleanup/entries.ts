import type { EndWatcher } from "../core/close/end_watchers.ts";
import { type Linked, List } from "../core/list.ts";

/** How deep children may be nested. A walk through them takes a few frames of the call stack for each level. */
export const MAX_DEPTH = 1000;

/**
 * One thing that a scope holds. It is no base class, since on Bun inheriting these fields makes a `SyncScope` take half
 * as long again (`npm run bench -- heart`).
 */
export interface Entry<E extends Entry<E>> extends EndWatcher, Linked<E> {
  /** What `delete` and `hijack` know it by. */
  readonly key: unknown;
  /** The list that it is in. A move hands the whole list to another scope. */
  list: Entries<E> | undefined;
}

/** What a scope holds, oldest first. */
export class Entries<E extends Entry<E>> {
  readonly #list = new List<E>();
  /** Made at the first look-up, which most scopes never do. A key that was added twice has two entries. */
  #byKey: Map<unknown, E[]> | undefined;

  get newest(): E | undefined {
    return this.#list.last;
  }

  add(entry: E): void {
    entry.list = this;
    this.#list.push(entry);
    if (this.#byKey) index(this.#byKey, entry);
  }

  /** The entry must be in this list. */
  remove(entry: E): void {
    entry.list = undefined;
    this.#list.remove(entry);
    if (this.#byKey) unindex(this.#byKey, entry);
  }

  /** The newest entry with this key that `accepts` agrees to. */
  find(key: unknown, accepts: (entry: E) => boolean = () => true): E | undefined {
    if (!this.#byKey) {
      this.#byKey = new Map();
      for (const entry of this.toArray()) index(this.#byKey, entry);
    }
    const twins = this.#byKey.get(key) ?? [];
    for (let i = twins.length - 1; i >= 0; i--) if (accepts(twins[i]!)) return twins[i];
  }

  /** The keys of the entries, if there are any. */
  keys(): unknown[] | undefined {
    return this.newest && this.toArray().map((entry) => entry.key);
  }

  /** A copy, safe to walk while the list changes. */
  toArray(): E[] {
    return this.#list.toArray();
  }
}

function index<E extends Entry<E>>(byKey: Map<unknown, E[]>, entry: E): void {
  const twins = byKey.get(entry.key);
  if (twins) twins.push(entry);
  else byKey.set(entry.key, [entry]);
}

function unindex<E extends Entry<E>>(byKey: Map<unknown, E[]>, entry: E): void {
  const twins = byKey.get(entry.key)!;
  if (twins.length === 1) byKey.delete(entry.key);
  else twins.splice(twins.lastIndexOf(entry), 1);
}
