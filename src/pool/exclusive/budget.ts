import { List } from "../../core/list.ts";
import { FREE_SLOT, type Slot, type SlotSource, type SlotUser } from "./slot_source.ts";

interface Link {
  prev: Link | undefined;
  next: Link | undefined;
  readonly key: Standing;
}

/** What a budget keeps for one key. */
class Standing {
  readonly user: SlotUser;
  readonly asWaiter: Link = { prev: undefined, next: undefined, key: this };
  readonly asDonor: Link = { prev: undefined, next: undefined, key: this };
  /** Slots it has been given. */
  turns = 0;
  /** How often other keys have reused a resource since this one last lent any. */
  passedOver = 0;
  /** Its count of loans when it was last passed over. */
  loansThen = 0;

  constructor(user: SlotUser) {
    this.user = user;
  }
}

/** The slots that all keys of a `KeyedPool` share. It says whose turn it is, and the keys act on that. */
export class Budget {
  readonly max: number;
  /** Passes `max` while a create waits for the destroy whose slot it inherits. */
  #used = 0;
  #peak = 0;
  /** Keys whose callers need a slot. They take turns, one slot each. */
  readonly #waiting = new List<Link>();
  /** Keys with an idle resource, least recently active first. */
  readonly #donors = new List<Link>();
  #serving = false;

  constructor(max: number) {
    this.max = max;
  }

  get peak(): number {
    return this.#peak;
  }

  /** The source of one key's slots. It calls `emptied` whenever the key is left with no slot and no caller. */
  sourceFor(user: SlotUser, emptied: () => void): SlotSource {
    const key = new Standing(user);
    return {
      isShared: true,
      hasRoom: () => !this.#isFull() && this.#waiting.size === 0,
      claim: () => this.#claim(key),
      chooseHeir: () => this.#chooseHeir(key),
      taken: () => this.#count(1),
      freed: () => this.#count(-1),
      settled: () => {
        this.#update(key);
        if (user.isEmpty()) emptied();
        this.#serve();
      },
      describe: () => this.#isFull() ? [`all ${this.max} of "maxTotal" taken`] : [],
    };
  }

  #isFull(): boolean {
    return this.#used >= this.max;
  }

  #count(change: 1 | -1): void {
    this.#used += change;
    this.#peak = Math.max(this.#peak, Math.min(this.#used, this.max));
  }

  /** Grants a free slot, or that of a donor's oldest idle resource. Otherwise the key waits its turn. */
  #claim(key: Standing): Slot | undefined {
    if (!this.#waiting.has(key.asWaiter)) this.#waiting.push(key.asWaiter);
    if (this.#waiting.first !== key.asWaiter) return undefined;
    const slot = this.#isFull() ? this.#slotOfDonor() : FREE_SLOT;
    if (slot) this.#endTurn(key);
    return slot;
  }

  #slotOfDonor(): Slot | undefined {
    while (this.#donors.first) {
      const { user, asDonor } = this.#donors.first.key;
      if (user.counts.idle.size > 0) return { vacate: user.surrenderIdle };
      // It has lent its last idle resource since it was listed.
      this.#donors.remove(asDonor);
    }
    return undefined;
  }

  /**
   * The key, if any, that gets the slot of a resource which came back to `owner`, though that has waiters too. It costs
   * a destroy and a create, so it is only for a key that has nothing, has clearly less, or has been passed over too long.
   */
  #chooseHeir(owner: Standing): SlotUser | undefined {
    for (let link = this.#waiting.first; link; link = link.next) {
      const { key } = link;
      if (key === owner || !key.user.needsSlot()) continue;
      const { live, loans } = key.user.counts;
      key.passedOver = loans === key.loansThen ? key.passedOver + 1 : 1;
      key.loansThen = loans;
      if (live === 0 || live + 1 < owner.user.counts.live || key.passedOver > this.max) {
        this.#endTurn(key);
        return key.user;
      }
    }
    return undefined;
  }

  #update({ user, asWaiter, asDonor }: Standing): void {
    if (!user.needsSlot() && this.#waiting.has(asWaiter)) this.#waiting.remove(asWaiter);
    if (this.#donors.has(asDonor)) this.#donors.remove(asDonor);
    if (user.counts.idle.size > 0) this.#donors.push(asDonor);
  }

  /** Wakes each key whose turn has come, so that it can claim a slot. */
  #serve(): void {
    if (this.#serving) return;
    this.#serving = true;
    while (this.#waiting.first && (!this.#isFull() || this.#donors.size > 0)) {
      const { key } = this.#waiting.first;
      const turnsBefore = key.turns;
      key.user.wake();
      // A key that is in the middle of its own dispatch does nothing now, and comes back here at the end of that.
      if (this.#waiting.first === key.asWaiter && key.turns === turnsBefore) break;
    }
    this.#serving = false;
  }

  #endTurn(key: Standing): void {
    this.#waiting.remove(key.asWaiter);
    key.passedOver = 0;
    key.turns++;
  }
}
