import { TimeoutError } from "../core/errors.ts";

const DEADLINE_EXCEEDED = 4;
const RESOURCE_EXHAUSTED = 8;
const ABORTED = 10;
const INTERNAL = 13;
export const UNAVAILABLE = 14;

// When a server dies, grpc-js reports a failed read as UNAVAILABLE, but a failed write as INTERNAL.
const BROKEN_PIPE = /triggered by internal client error: .*\bEPIPE\b/;

function hasStatus(error: unknown, ...codes: number[]): boolean {
  for (const seen = new Set(); typeof error === "object" && error !== null && !seen.has(error);) {
    const { code, cause, details } = error as { code?: unknown; cause?: unknown; details?: unknown };
    if (code === INTERNAL && typeof details === "string" && BROKEN_PIPE.test(details)) {
      return codes.includes(UNAVAILABLE);
    }
    // A DOMException has a numeric code too, from another list.
    if (typeof code === "number" && !(error instanceof DOMException)) return codes.includes(code);
    if (error instanceof TimeoutError) return codes.includes(DEADLINE_EXCEEDED);
    seen.add(error);
    error = cause;
  }
  return false;
}

/**
 * Whether an idempotent call is worth another try: `UNAVAILABLE`, `RESOURCE_EXHAUSTED`,
 * `DEADLINE_EXCEEDED` or `ABORTED`. Like its kin, it follows `cause`, and reads this
 * package's `TimeoutError` as `DEADLINE_EXCEEDED`.
 */
export function isRetriableError(error: unknown): boolean {
  return hasStatus(error, UNAVAILABLE, RESOURCE_EXHAUSTED, DEADLINE_EXCEEDED, ABORTED);
}

/** Whether a breaker should count it: `UNAVAILABLE`, `DEADLINE_EXCEEDED`, `RESOURCE_EXHAUSTED` or `INTERNAL`. */
export function isTransientError(error: unknown): boolean {
  return hasStatus(error, UNAVAILABLE, DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, INTERNAL);
}

/** Whether the node should be taken for down: `UNAVAILABLE` or `DEADLINE_EXCEEDED`. */
export function isFailoverError(error: unknown): boolean {
  return hasStatus(error, UNAVAILABLE, DEADLINE_EXCEEDED);
}

/** Whether the status is `INTERNAL`. */
export function isInternalError(error: unknown): boolean {
  return hasStatus(error, INTERNAL);
}
