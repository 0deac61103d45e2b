import { type Linked, List } from "../../core/list.ts";

/** The slots that all keys `G` of a `SharedPool` share for their resources `M`. It counts, and says what is next. */
export class SharedSlots<G extends Linked<G>, M extends Linked<M>> {
  readonly max: number;
  /** Resources with no holder, least recently used first. */
  readonly idle: List<M> = new List();
  /** Keys that have waiters and no slot, first come first. */
  readonly #starved = new List<G>();
  #used = 0;
  #peak = 0;
  #creating = 0;
  #destroying = 0;

  constructor(max: number) {
    this.max = max;
  }

  get isFull(): boolean {
    return this.#used >= this.max;
  }

  /** Whether a slot is free that no key is waiting for. */
  get hasRoom(): boolean {
    return !this.isFull && this.#starved.size === 0;
  }

  beginCreate(): void {
    this.#creating++;
    this.#peak = Math.max(this.#peak, ++this.#used);
  }

  endCreate(): void {
    this.#creating--;
  }

  beginDestroy(): void {
    this.#destroying++;
  }

  endDestroy(): void {
    this.#destroying--;
  }

  free(): void {
    this.#used--;
  }

  setStarved(group: G, starved: boolean): void {
    if (starved !== this.#starved.has(group)) starved ? this.#starved.push(group) : this.#starved.remove(group);
  }

  /** What the starved keys need next: a free slot for the first, or the eviction of an idle resource. */
  next(): { start: G; evict?: never } | { evict: M; start?: never } | undefined {
    const { first, size } = this.#starved;
    if (first && !this.isFull) return { start: first };
    return first && this.idle.first && size > this.#destroying ? { evict: this.idle.first } : undefined;
  }

  counts(): Record<"size" | "idle" | "inUse" | "creating" | "destroying" | "peak", number> {
    const [size, idle, creating, destroying] = [this.#used, this.idle.size, this.#creating, this.#destroying];
    return { size, idle, inUse: size - idle - creating - destroying, creating, destroying, peak: this.#peak };
  }
}
