/** An item's place in a {@linkcode PriorityHeap}. */
export interface HeapEntry<T> {
  readonly item: T;
  readonly priority: number;
  readonly arrival: number;
  index: number;
}

function goesBefore<T>(a: HeapEntry<T>, b: HeapEntry<T>): boolean {
  return a.priority === b.priority ? a.arrival < b.arrival : a.priority > b.priority;
}

/** A binary heap: the highest priority first, and equals in order of arrival. Any item can leave in O(log n). */
export class PriorityHeap<T> {
  readonly #entries: HeapEntry<T>[] = [];
  #arrivals = 0;
  #negativeCount = 0;

  get first(): HeapEntry<T> | undefined {
    return this.#entries[0];
  }

  /** How many have a priority below 0. */
  get negativeCount(): number {
    return this.#negativeCount;
  }

  has(entry: HeapEntry<T>): boolean {
    return this.#entries[entry.index] === entry;
  }

  add(item: T, priority: number): HeapEntry<T> {
    const entry = { item, priority, arrival: this.#arrivals, index: this.#entries.length };
    this.#arrivals++;
    if (priority < 0) this.#negativeCount++;
    this.#entries.push(entry);
    this.#siftUp(entry);
    return entry;
  }

  /** The entry must be in this heap. */
  remove(entry: HeapEntry<T>): void {
    if (entry.priority < 0) this.#negativeCount--;
    const last = this.#entries.pop()!;
    if (last === entry) return;
    // The last entry fills the gap, and may belong above it or below.
    this.#place(last, entry.index);
    this.#siftUp(last);
    this.#siftDown(last);
  }

  /** In no particular order. */
  items(): T[] {
    return this.#entries.map(({ item }) => item);
  }

  #siftUp(entry: HeapEntry<T>): void {
    while (entry.index > 0) {
      const parent = this.#entries[Math.floor((entry.index - 1) / 2)]!;
      if (!goesBefore(entry, parent)) return;
      this.#swap(entry, parent);
    }
  }

  #siftDown(entry: HeapEntry<T>): void {
    while (true) {
      const left = this.#entries[2 * entry.index + 1];
      if (left === undefined) return;
      const right = this.#entries[2 * entry.index + 2];
      const child = right !== undefined && goesBefore(right, left) ? right : left;
      if (!goesBefore(child, entry)) return;
      this.#swap(entry, child);
    }
  }

  #swap(a: HeapEntry<T>, b: HeapEntry<T>): void {
    const indexOfA = a.index;
    this.#place(a, b.index);
    this.#place(b, indexOfA);
  }

  #place(entry: HeapEntry<T>, index: number): void {
    this.#entries[index] = entry;
    entry.index = index;
  }
}
