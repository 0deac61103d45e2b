import type { OwnerOptions } from "../core/types.ts";

export const LOCK_OPTIONS = ["name", "onError", "maxWaiting"] as const;

/** Options that every lock and limit takes. */
export interface LockOptions extends OwnerOptions {
  /** How many callers may wait. The next gets `QueueFullError`. Default: no limit. */
  maxWaiting?: number | undefined;
}

/** A snapshot of a {@linkcode Semaphore} or a {@linkcode Limiter}: current counts, then totals since it was made. */
export interface LimitStats {
  /** The capacity or limit now. */
  max: number;
  /** The weight that is held. It can be above `max` after that has fallen. */
  inUse: number;
  /** Callers waiting. */
  waiting: number;
  /** Leases granted. */
  acquired: number;
  /** Acquires that had to wait, however the wait ended. */
  waited: number;
  /** Waits that timed out. */
  timedOut: number;
  /** Waits that were aborted. */
  aborted: number;
  /** Callers who got `QueueFullError`. */
  refused: number;
}
