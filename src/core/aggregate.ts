import { show } from "./text.ts";
import { fieldOf, isError } from "./thrown.ts";

/** One failure among several, with the name of the step that failed. */
export interface Failure {
  error: unknown;
  label?: string;
}

const MAX_LISTED = 20;
const NOT_YET_DEEP = /\n(?! {12})/g;

/**
 * Lists the leaves of a tree of `AggregateError`s and `SuppressedError`s, in
 * the order they were thrown. Anything else is its own only leaf.
 *
 * @example
 * ```ts
 * import { closeAll, flattenErrors } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const full = new Error("disk full");
 * const error = await closeAll([() => Promise.reject(full)]).catch((e) => e);
 * assertEquals(flattenErrors(error), [full]);
 * ```
 *
 * @param error Whatever was caught.
 * @returns The original errors, without the wrappers around them.
 */
export function flattenErrors(error: unknown): unknown[] {
  const leaves: unknown[] = [];
  const opened = new Set<unknown>();
  const stack = [error];
  while (stack.length > 0) {
    const next = stack.pop();
    const branches = branchesOf(next);
    if (branches.length === 0) leaves.push(next);
    else if (!opened.has(next)) {
      opened.add(next);
      for (let i = branches.length - 1; i >= 0; i--) stack.push(branches[i]);
    }
  }
  return leaves;
}

/** The errors that an `AggregateError` or a `SuppressedError` holds. What cannot be inspected holds none. */
export function branchesOf(error: unknown): unknown[] {
  if (!isError(error)) return [];
  try {
    // Other errors may have a list of that name, but the language's own is not enumerable.
    const { errors } = error as AggregateError;
    const isAggregate = error instanceof AggregateError || !Object.keys(error).includes("errors");
    if (isAggregate && Array.isArray(errors)) return [...errors];
    // By shape, since transpilers and older runtimes have no SuppressedError class.
    return "suppressed" in error && "error" in error ? [error.suppressed, error.error] : [];
  } catch {
    return [];
  }
}

/** Every leaf of an error, for a message. */
export function explain(error: unknown): string {
  // Such a message sums up the leaves already.
  if (fieldOf(error, "errors") && fieldOf(error, "message")) return show(error);
  return flattenErrors(error).map(show).join("; ");
}

/** One error that holds the originals, and whose message lists them. */
export function aggregate(action: string, failures: Failure[]): AggregateError {
  const lines = failures.slice(0, MAX_LISTED).map(({ error, label }) => {
    // Lines that are deep enough stay where they are, or the message would grow with the square of its depth.
    const indented = explain(error).replace(NOT_YET_DEEP, "\n  ");
    return label === undefined ? indented : `${label}: ${indented}`;
  });
  if (failures.length > MAX_LISTED) lines.push(`and ${failures.length - MAX_LISTED} more`);
  const message = [`Cannot ${action}: ${failures.length} failed`, ...lines].join("\n  ");
  return new AggregateError(failures.map(({ error }) => error), message);
}
