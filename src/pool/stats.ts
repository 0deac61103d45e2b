import { type ClockReading, readClock } from "../core/time/clock_reading.ts";
import type { Outcome } from "../core/wait/wait_queue.ts";
import type { PoolStats } from "./types.ts";

type Counters = Omit<PoolStats, "max" | "size" | "idle" | "inUse" | "creating" | "destroying" | "waiting" | "peak">;

/**
 * The sum of all waits. Those that end at one reading are added up together, so that in a crowd the clock is not read for
 * each. That would make a wait take 10 to 25% longer.
 */
class WaitTime {
  #total = 0;
  /** The end of the waits that are not in the total yet. */
  #end: ClockReading | undefined;
  #count = 0;
  #sumOfStarts = 0;

  add(start: number, end: ClockReading): void {
    if (end !== this.#end) this.#addUp();
    this.#end = end;
    this.#count++;
    this.#sumOfStarts += start;
  }

  total(): number {
    this.#addUp();
    return this.#total;
  }

  #addUp(): void {
    if (this.#end === undefined) return;
    this.#total += Math.max(0, this.#count * this.#end.time - this.#sumOfStarts);
    this.#end = undefined;
    this.#count = 0;
    this.#sumOfStarts = 0;
  }
}

/** The statistics that only ever grow. */
export class Totals {
  acquired = 0;
  created = 0;
  createFailed = 0;
  destroyed = 0;
  failedValidation = 0;
  waited = 0;
  timedOut = 0;
  aborted = 0;
  readonly #waitTime = new WaitTime();

  /** Counts a caller who has left a queue of `waiting`. `since` is unset for one who never had to wait. */
  countWait(since: ClockReading | undefined, outcome: Outcome, waiting: number): void {
    if (outcome === "expired") this.timedOut++;
    else if (outcome === "aborted") this.aborted++;
    if (since === undefined) return;
    this.waited++;
    this.#waitTime.add(since.time, readClock(waiting));
  }

  read(): Counters {
    return { ...this, waitTime: this.#waitTime.total() };
  }
}

export function emptyStats(): PoolStats {
  return {
    max: 0,
    size: 0,
    idle: 0,
    inUse: 0,
    creating: 0,
    destroying: 0,
    waiting: 0,
    peak: 0,
    ...new Totals().read(),
  };
}

export function addStats(sum: PoolStats, more: Partial<PoolStats>): void {
  for (const name of Object.keys(more) as (keyof PoolStats)[]) sum[name] += more[name]!;
}
