// Tells work that was called off from work that failed. The class of an error cannot say which: a `ClosedError` is
// the reason of a scope's signal, but also what a closed pool throws. So reasons are remembered by identity.
//
// | The question                                                       | The test         |
// | ------------------------------------------------------------------ | ---------------- |
// | I aborted this work. Is its error only the answer to that?         | `isAbortEcho`    |
// | Did any signal of ours call it off, so that no backend is at fault? | `isCancellation` |
// | Is it somebody's `AbortError`, and not for a timeout?              | `isAbortError`   |
// | Was it too slow, which counts as a failure?                        | `isTimeout`      |
// | Was it begun after the abort, so that it has done nothing?         | `countLateUses`  |

import { fieldOf } from "../thrown.ts";

const objectReasons = /* @__PURE__ */ new WeakSet<object>();

/** Reasons such as strings, oldest first. They cannot be held weakly, so only the latest are kept. */
const primitiveReasons = /* @__PURE__ */ new Set<unknown>();
const MAX_PRIMITIVE_REASONS = 100;

const lateUses = /* @__PURE__ */ new WeakMap<AbortSignal, number>();

/** How far a chain of `cause` is followed, since it may be a circle. */
const MAX_CAUSE_DEPTH = 8;

/**
 * Notes that one of this package's signals is about to abort with `reason`, and returns it, as in
 * `controller.abort(markCancellation(reason))`. A timeout may be marked, but still counts as a failure.
 * Never pass the real error of failed work: abort its neighbours with a new error that has it as `cause`.
 */
export function markCancellation<T>(reason: T): T {
  if (reason === undefined || reason === null) return reason;
  if (isObject(reason)) objectReasons.add(reason);
  else rememberPrimitive(reason);
  return reason;
}

/**
 * Whether `error` is a marked reason, or wraps one as its `cause`. Such an error does not mean that the backend
 * failed. A timeout does, since the backend was slow, and an `AbortError` that was never marked is no cancellation.
 */
export function isCancellation(error: unknown): boolean {
  for (const link of causeChain(error)) {
    if (nameOf(link) === "TimeoutError") return false;
    if (isObject(link) ? objectReasons.has(link) : primitiveReasons.has(link)) return true;
  }
  return false;
}

/** Whether `error` is a timeout, by itself or inside the `AbortError` in which Node's functions wrap a reason. */
export function isTimeout(error: unknown): boolean {
  if (nameOf(error) === "AbortError") return nameOf(fieldOf(error, "cause")) === "TimeoutError";
  return nameOf(error) === "TimeoutError";
}

/** Whether `error` is anybody's `AbortError`, other than for a timeout. */
export function isAbortError(error: unknown): boolean {
  return nameOf(error) === "AbortError" && !isTimeout(error);
}

/** Whether `error` only passes on an abort with this reason, and so is no failure of its own. */
export function isAbortEcho(error: unknown, reason: unknown): boolean {
  return error === reason || fieldOf(error, "cause") === reason || fieldOf(error, "name") === "AbortError";
}

/**
 * Records that somebody has reached for a signal which had aborted already. Work that is begun with it and work that the
 * abort stops both reject with its reason, and a scope must tell them apart.
 */
export function noteLateUse(signal: AbortSignal): void {
  lateUses.set(signal, countLateUses(signal) + 1);
}

/** How often that has happened to this signal. */
export function countLateUses(signal: AbortSignal | undefined): number {
  return (signal && lateUses.get(signal)) ?? 0;
}

function rememberPrimitive(reason: unknown): void {
  primitiveReasons.delete(reason);
  primitiveReasons.add(reason);
  if (primitiveReasons.size <= MAX_PRIMITIVE_REASONS) return;
  const [oldest] = primitiveReasons;
  primitiveReasons.delete(oldest);
}

function causeChain(error: unknown): unknown[] {
  const chain = [error];
  let link = fieldOf(error, "cause");
  while (link !== undefined && chain.length <= MAX_CAUSE_DEPTH) {
    chain.push(link);
    link = fieldOf(link, "cause");
  }
  return chain;
}

function nameOf(error: unknown): unknown {
  return fieldOf(error, "name");
}

function isObject(value: unknown): value is object {
  return Object(value) === value;
}
