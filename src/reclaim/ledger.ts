import { List } from "../core/list.ts";

export type Space = "memory" | "disk";

export type LineName = Space | "any";

export const SPACES = ["memory", "disk"] as const;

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
  measures:
    | Partial<Record<Space, (value: unknown) => number | undefined | PromiseLike<number | undefined>>>
    | undefined;
  places: Partial<Record<LineName, Place>>;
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
 * is a line for each kind of space, so that those which take none of it are never walked past.
 */
export class Ledger {
  readonly entries: Set<Entry> = new Set();
  /** Those whose size is a function. */
  readonly measured: Set<Entry> = new Set();
  readonly total: Record<Space, number> = { memory: 0, disk: 0 };
  /** The part of `total` that is being closed. */
  readonly leaving: Record<Space, number> = { memory: 0, disk: 0 };
  readonly lines: Record<LineName, List<Place>> = { memory: new List(), disk: new List(), any: new List() };
  turn = 0;

  add(entry: Entry): void {
    this.entries.add(entry);
    if (entry.measures) this.measured.add(entry);
    for (const line of [...SPACES, "any"] as const) {
      if (line === "any" || entry.sizes[line] !== 0) entry.places[line] = { prev: undefined, next: undefined, entry };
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
    entry.value = entry.close = entry.measures = undefined;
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
    entry.turn = ++this.turn;
    this.#eachPlace(entry, (line, place) => line.push(place));
  }

  dequeue(entry: Entry): void {
    this.#eachPlace(entry, (line, place) => line.has(place) && line.remove(place));
  }

  /** Takes the head off one line, and gives a function that puts it back unless it has been used or closed since. */
  setAside(name: LineName): () => void {
    const line = this.lines[name];
    const place = line.first!;
    line.remove(place);
    return () => place.entry.state === "gone" || place.entry.holders > 0 || line.has(place) || line.unshift(place);
  }

  #eachPlace({ places: { memory, disk, any } }: Entry, visit: (line: List<Place>, place: Place) => void): void {
    if (memory) visit(this.lines.memory, memory);
    if (disk) visit(this.lines.disk, disk);
    visit(this.lines.any, any!);
  }

  #count(sums: Record<Space, number>, { sizes }: Entry, sign: 1 | -1): void {
    for (const space of SPACES) sums[space] += sign * (sizes[space] ?? 0);
  }
}
