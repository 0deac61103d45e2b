import { isCancellation } from "../core/abort/cancellation.ts";
import { TimeoutError } from "../core/errors.ts";
import { fieldOf, isInstance } from "../core/thrown.ts";

const CANCELLED = 1;
const DEADLINE_EXCEEDED = 4;
const RESOURCE_EXHAUSTED = 8;
const ABORTED = 10;
const INTERNAL = 13;
export const UNAVAILABLE = 14;

// When a server dies, grpc-js reports a failed read as UNAVAILABLE, but a failed write as INTERNAL.
// It gives only the socket's message, which does not name EPIPE if the write came after the server's FIN.
const BROKEN_PIPE = /triggered by internal client error: .*(\bEPIPE\b|socket has been ended by the other party)/;

// What grpc-js says of a message that cannot be written, read or carried, and of credentials that cannot be had.
const CALLERS_MISTAKE =
  /^(Request message serialization failure|Response message parsing error|Error deserializing request|Getting metadata from plugin failed|"authorization" metadata)|message (with a size|that decompresses to a size)? ?larger than/;

// A deadline that was over before the call left, or within its first 10 ms, gave the node no chance.
const SPENT_DEADLINE = /^Deadline exceeded after (0\.00\ds|(?!.*remote_addr=))/;

/** A chain of causes may be a circle, or have no end. */
const MAX_CAUSE_DEPTH = 100;

interface Status {
  code: number;
  /** If so, it says nothing of the node. */
  causedByCaller: boolean;
}

/** The first gRPC status in an error or its chain of causes. */
function statusOf(error: unknown): Status | undefined {
  // Its `cause` may be the status of another call, whose failure cancelled this one.
  if (isCancellation(error)) return { code: CANCELLED, causedByCaller: true };
  let link = error;
  for (let depth = 0; depth < MAX_CAUSE_DEPTH && typeof link === "object" && link !== null; depth++) {
    const status = ownStatusOf(link);
    if (status) return status;
    link = fieldOf(link, "cause");
  }
  return undefined;
}

function ownStatusOf(error: object): Status | undefined {
  const code = fieldOf(error, "code");
  const details = fieldOf(error, "details");
  const text = typeof details === "string" ? details : "";
  if (code === INTERNAL && BROKEN_PIPE.test(text)) return { code: UNAVAILABLE, causedByCaller: false };
  // A DOMException has a numeric code too, from another list.
  if (typeof code === "number" && !isInstance(error, DOMException)) {
    return { code, causedByCaller: code === CANCELLED || CALLERS_MISTAKE.test(text) || SPENT_DEADLINE.test(text) };
  }
  if (isInstance(error, TimeoutError)) return { code: DEADLINE_EXCEEDED, causedByCaller: false };
  return undefined;
}

function hasStatus(error: unknown, ...codes: number[]): boolean {
  const status = statusOf(error);
  return status !== undefined && codes.includes(status.code);
}

function isAboutNode(error: unknown): boolean {
  return statusOf(error)?.causedByCaller === false;
}

/** Whether the server has answered, if only with a status such as `NOT_FOUND`. */
export function isAnswer(error: unknown): boolean {
  return isAboutNode(error) && !isTransientError(error);
}

/**
 * Whether an idempotent call is worth another try: its status is `UNAVAILABLE`, `RESOURCE_EXHAUSTED`,
 * `DEADLINE_EXCEEDED` or `ABORTED`.
 *
 * @param error Any error. The status is looked for in its chain of causes too, and this package's `TimeoutError`
 * counts as `DEADLINE_EXCEEDED`.
 */
export function isRetriableError(error: unknown): boolean {
  return hasStatus(error, UNAVAILABLE, RESOURCE_EXHAUSTED, DEADLINE_EXCEEDED, ABORTED);
}

/**
 * Whether a breaker should count it: `UNAVAILABLE`, `DEADLINE_EXCEEDED`, `RESOURCE_EXHAUSTED`
 * or `INTERNAL`, unless it is the caller's own mistake or a deadline that was already spent.
 */
export function isTransientError(error: unknown): boolean {
  return isAboutNode(error) && hasStatus(error, UNAVAILABLE, DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, INTERNAL);
}

/**
 * Whether the error means that the node is down: its status is `UNAVAILABLE` or `DEADLINE_EXCEEDED`, and it is
 * neither the caller's own mistake nor a deadline that was already spent.
 */
export function isFailoverError(error: unknown): boolean {
  return isAboutNode(error) && hasStatus(error, UNAVAILABLE, DEADLINE_EXCEEDED);
}

/** Whether the status is `INTERNAL`. */
export function isInternalError(error: unknown): boolean {
  return hasStatus(error, INTERNAL);
}
