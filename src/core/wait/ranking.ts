export interface Rank<T> {
  readonly item: T;
  readonly priority: number;
  readonly arrival: number;
  /** Where it is in the heap, or -1 once it has left. */
  index: number;
}

const goesBefore = <T>(a: Rank<T>, b: Rank<T>) =>
  a.priority === b.priority ? a.arrival < b.arrival : a.priority > b.priority;

/** A binary heap: the highest priority first, and equals in order of arrival. Any item can leave in O(log n). */
export class Ranking<T> {
  readonly #heap: Rank<T>[] = [];
  #arrivals = 0;
  /** How many have a priority below 0. */
  negative = 0;

  get first(): Rank<T> | undefined {
    return this.#heap[0];
  }

  add(item: T, priority: number): Rank<T> {
    const rank = { item, priority, arrival: this.#arrivals++, index: 0 };
    if (priority < 0) this.negative++;
    this.#settle(rank, this.#heap.push(rank) - 1);
    return rank;
  }

  remove(rank: Rank<T>): void {
    const last = this.#heap.pop()!;
    if (rank.priority < 0) this.negative--;
    if (last !== rank) this.#settle(last, rank.index);
    rank.index = -1;
  }

  items(): T[] {
    return this.#heap.map(({ item }) => item);
  }

  /** Moves `rank` from the gap at `index` up or down to where it belongs. */
  #settle(rank: Rank<T>, index: number): void {
    const heap = this.#heap;
    const fillFrom = (from: number) => {
      (heap[index] = heap[from]!).index = index;
      index = from;
    };
    while (index > 0 && goesBefore(rank, heap[index - 1 >> 1]!)) fillFrom(index - 1 >> 1);
    for (let child; (child = 2 * index + 1) < heap.length; fillFrom(child)) {
      if (child + 1 < heap.length && goesBefore(heap[child + 1]!, heap[child]!)) child++;
      if (!goesBefore(heap[child]!, rank)) break;
    }
    (heap[index] = rank).index = index;
  }
}
