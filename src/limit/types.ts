/** Options that every lock and limit takes. */
export interface LockOptions {
  /** Identifies it in errors and leak reports. */
  name?: string;
  /** How many callers may wait. The next gets `QueueFullError`. Default: no limit. */
  maxWaiting?: number;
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
