import { List } from "../core/list.ts";

export type Space = "memory" | "disk";

/** There is a list of idle entries for each kind of space, and one of them all. */
export type ListName = Space | "any";

export const SPACES = ["memory", "disk"] as const;

/** An entry's node in one list. */
interface Place {
  prev: Place | undefined;
  next: Place | undefined;
  readonly entry: Entry;
}

/** What a collector knows about one registered resource. */
export interface Entry {
  /** Let go of once it is gone, since users keep their handles. */
  value: unknown;
  close: ((value: unknown) => unknown) | undefined;
  /** Its last known sizes. */
  readonly sizes: Record<Space, number | undefined>;
  /** The user's functions for the sizes that can change. */
  measures:
    | Partial<Record<Space, (value: unknown) => number | undefined | PromiseLike<number | undefined>>>
    | undefined;
  places: Partial<Record<ListName, Place>>;
  state: "present" | "closing" | "gone";
  /** Settles, and never rejects, when its latest close has. */
  closing: Promise<void> | undefined;
  holders: number;
  lastUsed: number;
  /** Orders uses that the clock cannot tell apart. */
  turn: number;
}

/**
 * A collector's books: the total sizes, and the idle entries from least recently used. There
 * is a list for each kind of space, so that those which take none of it are never walked past.
 */
export class Ledger {
  readonly entries: Set<Entry> = new Set();
  /** Those whose size is a function. */
  readonly measured: Set<Entry> = new Set();
  readonly total: Record<Space, number> = { memory: 0, disk: 0 };
  /** The part of `total` that is being closed. */
  readonly leaving: Record<Space, number> = { memory: 0, disk: 0 };
  readonly lists: Record<ListName, List<Place>> = { memory: new List(), disk: new List(), any: new List() };
  /** The `turn` of the entry that was used last. */
  turn = 0;

  add(entry: Entry): void {
    this.entries.add(entry);
    if (entry.measures) this.measured.add(entry);
    for (const list of [...SPACES, "any"] as const) {
      if (list === "any" || entry.sizes[list] !== 0) entry.places[list] = { prev: undefined, next: undefined, entry };
    }
    this.#count(this.total, entry, 1);
    this.enqueue(entry);
  }

  remove(entry: Entry): void {
    this.setState(entry, "gone");
    this.dequeue(entry);
    this.entries.delete(entry);
    this.measured.delete(entry);
    this.#count(this.total, entry, -1);
    entry.value = undefined;
    entry.close = undefined;
    entry.measures = undefined;
  }

  setState(entry: Entry, state: Entry["state"]): void {
    if (entry.state === "closing") this.#count(this.leaving, entry, -1);
    if (state === "closing") this.#count(this.leaving, entry, 1);
    entry.state = state;
  }

  resize(entry: Entry, space: Space, size: number | undefined): void {
    if (entry.state !== "present") return;
    this.total[space] += (size ?? 0) - (entry.sizes[space] ?? 0);
    entry.sizes[space] = size;
  }

  /** Makes an entry the most recently used, if it is idle. */
  enqueue(entry: Entry): void {
    if (entry.state !== "present" || entry.holders > 0) return;
    this.turn++;
    entry.turn = this.turn;
    this.#eachPlace(entry, (list, place) => list.push(place));
  }

  dequeue(entry: Entry): void {
    this.#eachPlace(entry, (list, place) => {
      if (list.has(place)) list.remove(place);
    });
  }

  /** Takes the head off one list, and gives a function that puts it back unless it has been used or closed since. */
  setAside(name: ListName): () => void {
    const list = this.lists[name];
    const place = list.first!;
    list.remove(place);
    return () => {
      const { state, holders } = place.entry;
      if (state !== "gone" && holders === 0 && !list.has(place)) list.unshift(place);
    };
  }

  // As a loop over the names of the lists, this makes an acquire and its release take 16 to 31% longer.
  #eachPlace({ places: { memory, disk, any } }: Entry, visit: (list: List<Place>, place: Place) => void): void {
    if (memory) visit(this.lists.memory, memory);
    if (disk) visit(this.lists.disk, disk);
    visit(this.lists.any, any!);
  }

  #count(sums: Record<Space, number>, { sizes }: Entry, sign: 1 | -1): void {
    for (const space of SPACES) sums[space] += sign * (sizes[space] ?? 0);
  }
}
