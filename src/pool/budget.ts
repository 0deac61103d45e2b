import { List } from "../core/list.ts";
import type { Lender } from "./lender.ts";
import type { Resource } from "./resource.ts";

interface Place<T> {
  prev: Place<T> | undefined;
  next: Place<T> | undefined;
  readonly seat: Seat<T>;
}

/** The slots that all keys of a `KeyedPool` share. */
export class Budget<T> {
  readonly max: number;
  /** Passes `max` while a create waits for the destroy whose slot it inherits. */
  used = 0;
  peak = 0;
  /** Keys whose waiters need a slot. They take turns, one slot each. */
  readonly line: List<Place<T>> = new List();
  /** Keys with an idle resource, least recently active first. */
  readonly donors: List<Place<T>> = new List();
  #serving = false;

  constructor(max: number) {
    this.max = max;
  }

  serve(): void {
    if (this.#serving) return;
    this.#serving = true;
    for (let first; (first = this.line.first) && (this.used < this.max || this.donors.size > 0);) {
      // A key that is in the middle of its own dispatch calls this again at the end of it.
      const { turns } = first.seat;
      first.seat.lender.dispatch();
      if (this.line.first === first && first.seat.turns === turns) break;
    }
    this.#serving = false;
  }
}

/** One key's dealings with the budget. */
export class Seat<T> {
  readonly lender: Lender<T>;
  /** Slots it has been given. */
  turns = 0;
  readonly #budget: Budget<T>;
  readonly #onEmpty: () => void;
  readonly #inLine: Place<T> = { prev: undefined, next: undefined, seat: this };
  readonly #asDonor: Place<T> = { prev: undefined, next: undefined, seat: this };
  /** How often other keys have reused a resource since this one last lent any. */
  #passedOver = 0;
  #lentThen = 0;

  constructor(budget: Budget<T>, lender: Lender<T>, onEmpty: () => void) {
    this.#budget = budget;
    this.lender = lender;
    this.#onEmpty = onEmpty;
  }

  get hasRoom(): boolean {
    return this.#budget.used < this.#budget.max && this.#budget.line.size === 0;
  }

  count(change: 1 | -1): void {
    const budget = this.#budget;
    budget.used += change;
    budget.peak = Math.max(budget.peak, Math.min(budget.used, budget.max));
  }

  /** Starts a create for a waiter, in a free slot or an idle resource's, or else joins the line. */
  claim(): boolean {
    const { line, donors, used, max } = this.#budget;
    if (!line.has(this.#inLine)) line.push(this.#inLine);
    if (line.first !== this.#inLine) return false;
    if (used < max) return this.#take();
    for (let donor; (donor = donors.first);) {
      const { lender } = donor.seat;
      if (lender.idle.first) return this.#take(lender, lender.idle.first);
      donors.remove(donor);
    }
    return false;
  }

  /**
   * Gives up a returned resource to a key in the line, though this key has waiters
   * too. That costs a destroy and a create, so it is done only for a key that has
   * nothing, has clearly less, or has been passed over for too long.
   */
  yields(resource: Resource<T>): boolean {
    for (let place = this.#budget.line.first; place; place = place.next) {
      const other = place.seat;
      if (other === this || !other.lender.wantsSlot) continue;
      const { live, totals: { acquired } } = other.lender;
      other.#passedOver = acquired === other.#lentThen ? other.#passedOver + 1 : 1;
      other.#lentThen = acquired;
      if (live === 0 || live + 1 < this.lender.live || other.#passedOver > this.#budget.max) {
        return other.#take(this.lender, resource);
      }
    }
    return false;
  }

  /** Follows every dispatch of its lender. */
  update(): void {
    const { line, donors } = this.#budget;
    const { lender } = this;
    if (!lender.wantsSlot && line.has(this.#inLine)) line.remove(this.#inLine);
    if (donors.has(this.#asDonor)) donors.remove(this.#asDonor);
    if (lender.idle.size > 0) donors.push(this.#asDonor);
    if (lender.size === 0 && lender.waiting === 0) this.#onEmpty();
    this.#budget.serve();
  }

  describe(): string[] {
    return this.#budget.used < this.#budget.max ? [] : [`all ${this.#budget.max} of "maxTotal" taken`];
  }

  #take(donor?: Lender<T>, resource?: Resource<T>): true {
    this.#budget.line.remove(this.#inLine);
    this.#passedOver = 0;
    this.turns++;
    this.lender.grow(donor && ((go) => donor.retire(resource!, "evicted", go)));
    return true;
  }
}
