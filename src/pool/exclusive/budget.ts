import { List } from "../../core/list.ts";
import type { Inventory } from "./inventory.ts";

interface Link<P> {
  prev: Link<P> | undefined;
  next: Link<P> | undefined;
  readonly share: BudgetShare<P>;
}

/** One key's standing in a budget. `P` is whoever acts for the key. */
export class BudgetShare<P> {
  readonly pool: P;
  readonly inventory: Readonly<Pick<Inventory<unknown>, "live" | "loans">> & { idle: { readonly size: number } };
  readonly needsSlot: () => boolean;
  readonly asWaiter: Link<P> = { prev: undefined, next: undefined, share: this };
  readonly asDonor: Link<P> = { prev: undefined, next: undefined, share: this };
  /** Slots it has been given. */
  turns = 0;
  /** How often other keys have reused a resource since this one last lent any. */
  passedOver = 0;
  loansThen = 0;

  constructor(pool: P, inventory: BudgetShare<P>["inventory"], needsSlot: () => boolean) {
    this.pool = pool;
    this.inventory = inventory;
    this.needsSlot = needsSlot;
  }
}

/** The slots that all keys of a `KeyedPool` share. It says whose turn it is, and the keys act on that. */
export class Budget<P> {
  readonly max: number;
  /** Passes `max` while a create waits for the destroy whose slot it inherits. */
  #used = 0;
  #peak = 0;
  /** Keys whose callers need a slot. They take turns, one slot each. */
  readonly #waiting = new List<Link<P>>();
  /** Keys with an idle resource, least recently active first. */
  readonly #donors = new List<Link<P>>();
  #serving = false;

  constructor(max: number) {
    this.max = max;
  }

  get peak(): number {
    return this.#peak;
  }

  get isFull(): boolean {
    return this.#used >= this.max;
  }

  /** Whether a slot is free that no key is waiting for. */
  get hasRoom(): boolean {
    return !this.isFull && this.#waiting.size === 0;
  }

  count(change: 1 | -1): void {
    this.#used += change;
    this.#peak = Math.max(this.#peak, Math.min(this.#used, this.max));
  }

  /** Grants a free slot, or that of a `donor`'s oldest idle resource. Otherwise the key waits its turn. */
  claim(share: BudgetShare<P>): { donor?: P } | undefined {
    if (!this.#waiting.has(share.asWaiter)) this.#waiting.push(share.asWaiter);
    if (this.#waiting.first !== share.asWaiter) return;
    if (!this.isFull) return this.#grant(share), {};
    for (let donor; (donor = this.#donors.first); this.#donors.remove(donor)) {
      if (donor.share.inventory.idle.size > 0) return this.#grant(share), { donor: donor.share.pool };
    }
  }

  /**
   * The key, if any, that gets the slot of a resource which came back to `share`, though that has waiters too. It costs
   * a destroy and a create, so it is only for a key that has nothing, has clearly less, or has been passed over too long.
   */
  heirOf(share: BudgetShare<P>): P | undefined {
    for (let link = this.#waiting.first; link; link = link.next) {
      const other = link.share;
      if (other === share || !other.needsSlot()) continue;
      const { live, loans } = other.inventory;
      other.passedOver = loans === other.loansThen ? other.passedOver + 1 : 1;
      other.loansThen = loans;
      if (live === 0 || live + 1 < share.inventory.live || other.passedOver > this.max) {
        this.#grant(other);
        return other.pool;
      }
    }
  }

  /** To be called when a key's state has changed. */
  update(share: BudgetShare<P>): void {
    if (!share.needsSlot() && this.#waiting.has(share.asWaiter)) this.#waiting.remove(share.asWaiter);
    if (this.#donors.has(share.asDonor)) this.#donors.remove(share.asDonor);
    if (share.inventory.idle.size > 0) this.#donors.push(share.asDonor);
  }

  /** Calls `wake` with each key whose turn has come, so that it can `claim`. */
  serve(wake: (pool: P) => void): void {
    if (this.#serving) return;
    this.#serving = true;
    for (let first; (first = this.#waiting.first) && (!this.isFull || this.#donors.size > 0);) {
      // A key that is in the middle of its own dispatch calls this again at the end of it.
      const { turns } = first.share;
      wake(first.share.pool);
      if (this.#waiting.first === first && first.share.turns === turns) break;
    }
    this.#serving = false;
  }

  #grant(share: BudgetShare<P>): void {
    this.#waiting.remove(share.asWaiter);
    share.passedOver = 0;
    share.turns++;
  }
}
