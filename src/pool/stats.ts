import { now } from "../core/time/clock.ts";
import type { ClockReading } from "../core/time/clock_reading.ts";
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
  waited = 0;
  waitTime = 0;
  timedOut = 0;
  aborted = 0;

  /** Counts a caller who has left the queue. `since` is unset for one who never had to wait. */
  countWait(since: ClockReading | undefined, outcome: Outcome): void {
    if (outcome === "expired") this.timedOut++;
    else if (outcome === "aborted") this.aborted++;
    if (since === undefined) return;
    this.waited++;
    // The start first: its reading may have been put off until now.
    const start = since.time;
    this.waitTime += Math.max(0, now() - start);
  }

  read(): Counters {
    return { ...this };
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
