import { type ClockReading, readClock } from "../core/time/clock_reading.ts";
import type { Outcome } from "../core/wait/wait_queue.ts";
import type { PoolStats } from "./types.ts";

type Counters = Omit<PoolStats, "max" | "size" | "idle" | "inUse" | "creating" | "destroying" | "waiting" | "peak">;

/** The statistics that only ever grow. */
export class Totals {
  acquired = 0;
  created = 0;
  createFailed = 0;
  destroyed = 0;
  failedValidation = 0;
  #waited = 0;
  #timedOut = 0;
  #aborted = 0;
  #waitTime = 0;
  // Waits that ended at one moment, whose clock reading may be yet to come.
  #end: ClockReading | undefined;
  #ended = 0;
  #sumOfStarts = 0;

  /** Counts a caller who has left a queue of `waiting`. `since` is unset for one who never had to wait. */
  countWait(since: ClockReading | undefined, outcome: Outcome, waiting: number): void {
    if (outcome === "expired") this.#timedOut++;
    else if (outcome === "aborted") this.#aborted++;
    if (since === undefined) return;
    this.#waited++;
    const start = since.time;
    const end = readClock(waiting);
    if (end !== this.#end) this.#addUp(end);
    this.#ended++;
    this.#sumOfStarts += start;
  }

  read(): Counters {
    this.#addUp(undefined);
    return {
      ...this,
      waited: this.#waited,
      waitTime: this.#waitTime,
      timedOut: this.#timedOut,
      aborted: this.#aborted,
    };
  }

  #addUp(next: ClockReading | undefined): void {
    if (this.#end) this.#waitTime += Math.max(0, this.#ended * this.#end.time - this.#sumOfStarts);
    this.#end = next;
    this.#ended = this.#sumOfStarts = 0;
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
