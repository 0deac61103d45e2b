// What `ObjectPool` and `BufferPool` have in common.

/** A snapshot of an {@linkcode ObjectPool} or a {@linkcode BufferPool}. */
export interface FreeListStats {
  /** Idle and in use together. */
  size: number;
  /** Ready for reuse. */
  idle: number;
  /** Handed out and not yet back. */
  inUse: number;
  /** Handed out, in total. */
  acquired: number;
  /** Made anew, in total. */
  created: number;
}

/** Where an object is: with the pool, handed out by `get()`, or held by a lease. */
export type SlotState = "idle" | "out" | "leased";

/** The error for a `put` of something that `get()` has not handed out. It has no state if the pool does not know it. */
export function notOut(label: string, state: SlotState | undefined): RangeError {
  const why = state === "leased"
    ? "it is held by a lease, release that"
    : "it is not out: already back, or not from this pool";
  return new RangeError(`Cannot put back into ${label}: ${why}`);
}
