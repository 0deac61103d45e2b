import { List } from "../core/list.ts";
import type { Member, SharedGroup } from "./shared_group.ts";

/** The slots that all keys of a `SharedPool` share. */
export class SharedSlots<K, T> {
  readonly max: number;
  used = 0;
  peak = 0;
  creating = 0;
  destroying = 0;
  /** Resources with no holder, least recently used first. */
  readonly idle: List<Member<K, T>> = new List();
  /** Keys that have waiters and no slot, first come first. */
  readonly line: List<SharedGroup<K, T>> = new List();

  constructor(max: number) {
    this.max = max;
  }

  /** Whether a slot is free that no key is waiting for. */
  get hasRoom(): boolean {
    return this.used < this.max && this.line.size === 0;
  }

  take(): void {
    this.creating++;
    this.peak = Math.max(this.peak, ++this.used);
  }

  /** Gives free slots to the line, and evicts as many idle resources as it still needs. */
  serve(): void {
    const { line, idle } = this;
    while (line.first) {
      if (this.used < this.max) line.first.start();
      else if (idle.first && line.size > this.destroying) idle.first.group.retire(idle.first, "evicted");
      else return;
    }
  }
}
