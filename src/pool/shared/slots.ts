import { type Linked, List } from "../../core/list.ts";

/** What the starved keys need next: a create for the first of them, or an eviction to free a slot. */
type Relief<Group, Member> = { kind: "create"; group: Group } | { kind: "evict"; member: Member };

/** The slots that all keys of a `SharedPool` share for their resources. It counts, and says what is next. */
export class SharedSlots<Group extends Linked<Group>, Member extends Linked<Member>> {
  readonly max: number;
  /** Resources with no holder, least recently used first. */
  readonly idle: List<Member> = new List();
  /** Keys that have waiters and no slot, first come first. */
  readonly #starved = new List<Group>();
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
    this.#used++;
    this.#peak = Math.max(this.#peak, this.#used);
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

  /** A key that is starved already keeps its place. */
  addStarved(group: Group): void {
    if (!this.#starved.has(group)) this.#starved.push(group);
  }

  removeStarved(group: Group): void {
    if (this.#starved.has(group)) this.#starved.remove(group);
  }

  nextRelief(): Relief<Group, Member> | undefined {
    const group = this.#starved.first;
    if (!group) return undefined;
    if (!this.isFull) return { kind: "create", group };
    // Each resource that is being destroyed will free a slot for one starved key.
    if (this.#destroying >= this.#starved.size) return undefined;
    const member = this.idle.first;
    return member && { kind: "evict", member };
  }

  counts(): Record<"size" | "idle" | "inUse" | "creating" | "destroying" | "peak", number> {
    return {
      size: this.#used,
      idle: this.idle.size,
      inUse: this.#used - this.idle.size - this.#creating - this.#destroying,
      creating: this.#creating,
      destroying: this.#destroying,
      peak: this.#peak,
    };
  }
}
