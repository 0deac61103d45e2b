import { QueueFullError } from "../errors.ts";
import { isInstance } from "../thrown.ts";

// Kept beside the errors, so that it is no part of what users see of them.
const crowded = /* @__PURE__ */ new WeakSet<Error>();

/** Notes that a wait ran out because others held everything, and not because anything failed. */
export function markCrowded(error: Error): void {
  crowded.add(error);
}

/** Whether an error from a pool says only that it had nothing to spare. */
export function isCrowded(error: unknown): boolean {
  return isInstance(error, QueueFullError) || crowded.has(error as Error);
}
