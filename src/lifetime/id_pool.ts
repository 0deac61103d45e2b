import { traceCall } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import { show } from "../core/text.ts";
import type { Lease } from "../core/types.ts";
import { BitSet } from "./bit_set.ts";

/**
 * Hands out whole numbers from 1, lowest free first, so no ID is ever higher
 * than the most that were out at once. Numbers are reused, so do not give them
 * to clients as session IDs: an old one would lead to somebody else's session.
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
  readonly #taken = new BitSet();
  /** Those of the taken IDs that only their lease may give back. */
  readonly #leased = new BitSet();
  #size = 0;

  /** Makes a pool with no ID out. */
  constructor() {
    // IDs start at 1.
    this.#taken.add(0);
  }

  /** How many IDs are out. */
  get size(): number {
    return this.#size;
  }

  /** Takes the lowest free ID. Give it back with `put`. */
  get(): number {
    const id = this.#taken.lowestMissing();
    this.#taken.add(id);
    this.#size++;
    return id;
  }

  /** Frees an ID. Throws `RangeError` unless it came from `get()` and is still out. */
  put(id: number): void {
    if (typeof id === "bigint") throw new RangeError(`Cannot put back ID ${id}n: it is not out, since IDs are numbers`);
    const isOut = Number.isInteger(id) && id >= 1 && this.#taken.has(id);
    if (!isOut) throw new RangeError(`Cannot put back ID ${show(id)}: it is not out`);
    if (this.#leased.has(id)) throw new RangeError(`Cannot put back ID ${id}: it is held by a lease, release that`);
    this.#taken.delete(id);
    this.#size--;
  }

  /** Takes the lowest free ID until the lease ends. */
  lease(): Lease<number> {
    const id = this.get();
    this.#leased.add(id);
    return new Loan(id, id, this.#takeBack, undefined, traceCall("ID pool", undefined));
  }

  readonly #takeBack: TakeBack<number> = (id) => {
    this.#leased.delete(id);
    this.put(id);
  };
}
