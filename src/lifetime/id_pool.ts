import { traceCall } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import { show } from "../core/text.ts";
import type { Lease } from "../core/types.ts";

/**
 * Hands out whole numbers from 1, lowest free first, so no ID is ever higher
 * than the most that were out at once.
 *
 * @example
 * ```ts
 * import { IDPool } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const ids = new IDPool();
 * assertEquals([ids.get(), ids.get(), ids.get()], [1, 2, 3]);
 * ids.put(2);
 * using worker = ids.lease();
 * assertEquals(worker.value, 2);
 * ```
 */
export class IDPool {
  // A tree of 32-bit words. A bit of level 0 is an ID that is out; a bit higher
  // up is a full word below. The top level is one word that is never full.
  readonly #levels: number[][] = [[0]];
  // One bit per ID that only its lease may return.
  readonly #leased: number[] = [];
  readonly #takeBack: TakeBack<number> = (id) => {
    this.#leased[(id - 1) >>> 5]! &= ~(1 << (id - 1));
    this.#free(id - 1);
  };
  #size = 0;

  /** How many IDs are out. */
  get size(): number {
    return this.#size;
  }

  /** Takes the lowest free ID. Give it back with `put`. */
  get(): number {
    const levels = this.#levels;
    let index = 0;
    for (let level = levels.length; level--;) {
      const free = ~(levels[level]![index] ??= 0);
      index = index * 32 + 31 - Math.clz32(free & -free);
    }
    for (let level = 0, bit = index; (levels[level]![bit >>> 5]! |= 1 << bit) === -1; bit >>>= 5) {
      if (++level === levels.length) levels.push([0]);
    }
    this.#size++;
    return index + 1;
  }

  /** Frees an ID. Throws `RangeError` unless it came from `get()` and is still out. */
  put(id: number): void {
    const has = (words: number[]) => ((words[Math.floor((id - 1) / 32)] ?? 0) & (1 << (id - 1))) !== 0;
    if (!Number.isInteger(id) || !has(this.#levels[0]!)) {
      throw new RangeError(`Cannot put back ID ${show(id)}: it is not out`);
    }
    if (has(this.#leased)) throw new RangeError(`Cannot put back ID ${id}: it is held by a lease, release that`);
    this.#free(id - 1);
  }

  /** Takes the lowest free ID until the lease ends. */
  lease(): Lease<number> {
    const id = this.get();
    const word = (id - 1) >>> 5;
    while (this.#leased.length <= word) this.#leased.push(0);
    this.#leased[word]! |= 1 << (id - 1);
    return new Loan(id, id, this.#takeBack, undefined, traceCall("ID pool", undefined));
  }

  #free(bit: number): void {
    for (const words of this.#levels) {
      words[bit >>> 5]! &= ~(1 << bit);
      bit >>>= 5;
    }
    this.#size--;
  }
}
