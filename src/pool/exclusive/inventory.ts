import { now } from "../../core/time/clock.ts";
import type { Drain } from "../../core/close/drain.ts";
import { List } from "../../core/list.ts";
import { countPurposes, listPurposes } from "../../core/text.ts";
import type { Resource } from "./resource.ts";

/**
 * What one pool, or one key, has. Only its own methods change it, and none of them calls user code, so these hold
 * whenever a hook runs:
 *
 * - `size` = `creating` + `resources.size` + `destroying`, and the pool's close waits for each of these slots.
 * - Each of `resources` is idle, lent (`inUse`), or in a hook. `preparing` counts those in a hook for a waiter.
 * - `coming` ≤ `creating`, and `stale` ≤ `size`.
 */
export class Inventory<T> {
  readonly resources: Set<Resource<T>> = new Set();
  /** Oldest first. */
  readonly idle: List<Resource<T>> = new List();
  /** Slots taken. A slot is held from the start of a create to the end of the destroy. */
  size = 0;
  peak = 0;
  creating = 0;
  destroying = 0;
  inUse = 0;
  preparing = 0;
  /** Loans so far. */
  loans = 0;
  /** How many times it has been cleared. */
  generation = 0;
  /** Creates begun since the last clear. Only those can serve a waiter. */
  coming = 0;
  /** Slots still taken from before the last clear. */
  stale = 0;
  readonly #drain: Drain;
  #invalidatedWhileCreating: T[] = [];

  constructor(drain: Drain) {
    this.#drain = drain;
  }

  get closed(): boolean {
    return this.#drain.closed;
  }

  /** Slots that are not on their way out. */
  get live(): number {
    return this.size - this.destroying;
  }

  /** Takes a slot, and gives the generation that it belongs to. */
  beginCreate(): number {
    this.creating++;
    this.coming++;
    this.size++;
    this.peak = Math.max(this.peak, this.size);
    this.#drain.enter();
    return this.generation;
  }

  /** With no `resource` the create has failed, and its slot counts as being destroyed until it is freed. */
  endCreate(generation: number, resource?: Resource<T>): void {
    if (!resource) this.destroying++;
    else {
      if (this.#invalidatedWhileCreating.includes(resource.value)) resource.retireReason = "invalidated";
      this.resources.add(resource);
    }
    if (generation === this.generation) this.coming--;
    this.creating--;
    if (this.creating === 0) this.#invalidatedWhileCreating = [];
  }

  putIdle(resource: Resource<T>): void {
    this.idle.push(resource);
  }

  /** A caller who has just read the clock gives the `time`, to save a second reading. */
  takeIdle(resource: Resource<T>, time?: number): void {
    resource.idleFor = resource.lastUsed ? (time ?? now()) - resource.lastUsed.time : 0;
    this.idle.remove(resource);
  }

  countPreparing(change: 1 | -1): void {
    this.preparing += change;
  }

  lend(resource: Resource<T>, purpose: string | undefined): void {
    this.inUse++;
    this.loans++;
    resource.useCount++;
    resource.purpose = purpose;
  }

  /** Gives how the loan ended. */
  takeBack(resource: Resource<T>): Resource<T>["ending"] {
    const { ending } = resource;
    this.inUse--;
    if (ending === "unused") resource.useCount--;
    resource.idleFor = 0;
    resource.ending = undefined;
    resource.purpose = undefined;
    return ending;
  }

  /** Its slot stays taken until it is freed, or the server would see max + 1 connections. */
  beginDestroy(resource: Resource<T>): void {
    if (this.idle.has(resource)) this.idle.remove(resource);
    this.resources.delete(resource);
    this.destroying++;
  }

  /** The pool's close goes on waiting until `afterwards` has run, since that may take the slot again. */
  freeSlot(generation: number, afterwards: () => void): void {
    this.destroying--;
    this.size--;
    if (generation !== this.generation) this.stale--;
    afterwards();
    this.#drain.leave();
  }

  /** Marks the resources that have this value, or that a create under way may turn out to give. Gives the former. */
  invalidate(value: T): Resource<T>[] {
    const found = [...this.resources].filter((resource) => Object.is(resource.value, value));
    if (found.length === 0 && this.creating > 0) this.#invalidatedWhileCreating.push(value);
    for (const resource of found) resource.retireReason ??= "invalidated";
    return found;
  }

  /** Makes stale all that exist or are being created. */
  clear(): void {
    this.generation++;
    this.stale = this.size;
    this.coming = 0;
  }

  describe(max: number): string[] {
    const busy = {
      "being created": this.creating,
      "in a hook": this.size - this.creating - this.inUse - this.idle.size,
    };
    return [
      `${this.inUse} of ${max} in use${listPurposes(countPurposes(this.resources))}`,
      ...Object.entries(busy).flatMap(([state, count]) => count > 0 ? `${count} ${state}` : []),
    ];
  }
}
