import { show } from "./text.ts";

/** One failure among several, with the name of the step that failed. */
export interface Failure {
  error: unknown;
  label?: string;
}

const MAX_LISTED = 20;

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

/** Also of another realm, such as the `node:vm` context that Jest runs tests in. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
}

// Other errors may have a list of that name, but the language's own is not enumerable.
function isAggregate(error: unknown): error is AggregateError {
  return error instanceof AggregateError ||
    isError(error) && Array.isArray((error as AggregateError).errors) && !Object.keys(error).includes("errors");
}

// By shape, since transpilers and older runtimes have no SuppressedError class.
export function branchesOf(error: unknown): unknown[] {
  if (isAggregate(error)) return error.errors;
  return isError(error) && "suppressed" in error && "error" in error ? [error.suppressed, error.error] : [];
}

/** Every leaf of an error on one line. */
export function explain(error: unknown): string {
  // Such a message sums up the leaves already.
  if (isAggregate(error) && error.message) return show(error);
  return flattenErrors(error).map(show).join("; ");
}

/** One error that holds the originals, and whose message lists them. */
export function aggregate(action: string, failures: Failure[]): AggregateError {
  const lines = failures.slice(0, MAX_LISTED).map(({ error, label }) => {
    const indented = explain(error).replaceAll("\n", "\n  ");
    return label === undefined ? indented : `${label}: ${indented}`;
  });
  if (failures.length > MAX_LISTED) lines.push(`and ${failures.length - MAX_LISTED} more`);
  return new AggregateError(
    failures.map(({ error }) => error),
    [`Cannot ${action}: ${failures.length} failed`, ...lines].join("\n  "),
  );
}
