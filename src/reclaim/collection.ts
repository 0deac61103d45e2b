import type { Failure } from "../core/aggregate.ts";
import { noop, promised } from "../core/callbacks.ts";
import { checkCount, checkNumber } from "../core/options/checks.ts";
import { InUseError } from "../core/errors.ts";
import { isInstance } from "../core/thrown.ts";
import { type Entry, type Ledger, type ListName, type Space, SPACES } from "./ledger.ts";
import type { CollectResult, SpaceProbe } from "./types.ts";

/** A collector's options, checked. */
export interface Rules {
  readonly max: Record<Space, number>;
  readonly minFree: Record<Space, number>;
  readonly probe: SpaceProbe | undefined;
  /** Calls a user's function under the hook timeout. */
  bound<T>(what: string, hook: () => T | PromiseLike<T>): Promise<T>;
}

/** The method of a `SpaceProbe` for each kind of space. */
export const PROBES = { memory: "freeMemory", disk: "freeDisk" } as const;

// Closing something of unknown size may not show in the probe for a long time, so one collection closes at most this
// share of the entries on the chance that it helps.
const UNSIZED_SHARE = 0.25;

/** Asks for those of an entry's sizes that are given by a function. */
export async function measure(ledger: Ledger, rules: Rules, entry: Entry): Promise<void> {
  for (const space of SPACES) {
    const read = entry.measures?.[space];
    if (!read || entry.state !== "present") continue;
    const size = await rules.bound("measure a resource", () => read(entry.value));
    if (size !== undefined) checkCount("measure", `${space}Size()`, size, 0);
    ledger.resize(entry, space, size);
  }
}

/** Closes an idle entry. It stays out of reach until its `close` has settled, however long after the timeout. */
export function evict(ledger: Ledger, rules: Rules, entry: Entry): Promise<unknown> {
  ledger.setState(entry, "closing");
  const closing = promised(() => entry.close!(entry.value)).then(() => ledger.remove(entry), (error) => {
    ledger.setState(entry, "present");
    throw error;
  });
  entry.closing = closing.catch(noop);
  return rules.bound("close a resource", () => closing);
}

/** One collection. It closes one entry at a time, and looks at the shortage again after each. */
export class Collection {
  readonly failures: Failure[] = [];
  /** Whether one of the failures is that of a resource's `close`. */
  hasFailedClose = false;
  /** Entries last used up to this turn are taken with or without a shortage. */
  #allUpTo = 0;
  readonly #ledger: Ledger;
  readonly #rules: Rules;
  /** What the probe found missing, less the sizes closed since. It is not asked again for those. */
  readonly #missing: Record<Space, number> = { memory: 0, disk: 0 };
  readonly #freed: Record<Space, number> = { memory: 0, disk: 0 };
  readonly #tried: Set<Entry> = new Set();
  #collected = 0;
  /** How many more entries of unknown size may be closed for the probe's sake. */
  #unsizedLeft = 0;

  constructor(ledger: Ledger, rules: Rules) {
    this.#ledger = ledger;
    this.#rules = rules;
  }

  takeAll(upTo: number): void {
    this.#allUpTo = Math.max(this.#allUpTo, upTo);
  }

  /** `done` is called in the same tick as the last look at the books, so nobody can join in between. */
  async run(isStopped: () => boolean, done: (result: CollectResult) => void): Promise<void> {
    const ledger = this.#ledger;
    // The caller joins before any hook runs.
    await undefined;
    for (const entry of [...ledger.measured]) {
      if (isStopped()) break;
      await measure(ledger, this.#rules, entry).catch((error) => this.failures.push({ error }));
    }
    for (const space of SPACES) {
      if (this.#rules.minFree[space] > 0) this.#missing[space] = await this.#probe(space);
    }
    this.#unsizedLeft = Math.ceil(ledger.entries.size * UNSIZED_SHARE);
    const putBacks = [];
    while (!isStopped()) {
      const list = this.#nextList();
      if (!list) break;
      const { entry } = ledger.lists[list].first!;
      if (!this.#isWorthClosing(entry, list)) {
        putBacks.push(ledger.setAside(list));
        continue;
      }
      const closed = await this.#close(entry);
      if (!closed) continue;
      // Only the probe can tell what an entry of unknown size has freed.
      const unknown = SPACES.filter((space) => entry.sizes[space] === undefined && this.#missing[space] > 0);
      if (unknown.length > 0) this.#unsizedLeft--;
      for (const space of unknown) {
        const missing = await this.#probe(space);
        this.#missing[space] = Math.min(this.#missing[space], missing);
      }
    }
    for (const putBack of putBacks.reverse()) putBack();
    done(this.#result());
  }

  /** Whether closing the entry may ease the shortage for which `list` was chosen. */
  #isWorthClosing(entry: Entry, list: ListName): boolean {
    if (entry.state === "closing" || this.#tried.has(entry)) return false;
    if (list === "any") return true;
    const size = entry.sizes[list];
    if (size !== undefined) return size > 0;
    return this.#isOverBudget(list) || this.#unsizedLeft > 0;
  }

  #result(): CollectResult {
    const hasRoom = (space: Space) => this.#missing[space] <= 0 && this.#ledger.total[space] <= this.#rules.max[space];
    return {
      collected: this.#collected,
      freedMemory: this.#freed.memory,
      freedDisk: this.#freed.disk,
      satisfied: SPACES.every(hasRoom),
    };
  }

  #isOverBudget(space: Space): boolean {
    return this.#ledger.total[space] - this.#ledger.leaving[space] > this.#rules.max[space];
  }

  /** Of the lists that have a shortage, the one whose head was used longest ago. */
  #nextList(): ListName | undefined {
    const turnOf = (list: ListName) => this.#ledger.lists[list].first?.entry.turn ?? Infinity;
    if (turnOf("any") <= this.#allUpTo) return "any";
    const short = SPACES.filter((space) => this.#isOverBudget(space) || this.#missing[space] > 0);
    const withIdleEntries = short.filter((space) => turnOf(space) < Infinity);
    return withIdleEntries.sort((a, b) => turnOf(a) - turnOf(b))[0];
  }

  async #close(entry: Entry): Promise<boolean> {
    this.#tried.add(entry);
    try {
      await evict(this.#ledger, this.#rules, entry);
    } catch (error) {
      if (isInstance(error, InUseError)) return false;
      this.failures.push({ error });
      this.hasFailedClose = true;
      return false;
    }
    this.#collected++;
    for (const space of SPACES) {
      this.#freed[space] += entry.sizes[space] ?? 0;
      this.#missing[space] -= entry.sizes[space] ?? 0;
    }
    return true;
  }

  /** How many bytes are missing. If the probe fails, none are. */
  async #probe(space: Space): Promise<number> {
    const { probe, minFree, bound } = this.#rules;
    try {
      const free = await bound(`probe free ${space}`, () => probe![PROBES[space]]!());
      return minFree[space] - checkNumber("probe", `${PROBES[space]}()`, free, "0 or more bytes", (n) => n >= 0);
    } catch (error) {
      this.failures.push({ error });
      return 0;
    }
  }
}
