import { inspect } from "node:util";
import { branchesOf, isError } from "../../core/aggregate.ts";
import { show } from "../../core/text.ts";
import { isCommandError } from "../run/command_error.ts";

const SHOWN_APART = ["name", "message", "stack", "cause", "errors", "error", "suppressed"];

/** An error with all that it wraps. The runtimes leave out what is in a `SuppressedError`, and what lies deep. */
export function printError(error: unknown): void {
  console.error(describe(error, new Set()));
}

function describe(error: unknown, seen: Set<unknown>): string {
  if (!isError(error)) return inspect(error);
  // The fault is the command's, and the message has the end of its stderr. A stack trace would only hide that.
  if (isCommandError(error)) return error.message;
  if (seen.has(error)) return `${show(error)} (as above)`;
  seen.add(error);
  const stack = String(error.stack ?? "");
  const parts = branchesOf(error);
  const details = Object.entries(error).filter(([key]) => !SHOWN_APART.includes(key) || isDetail(key, parts));
  const inner = [
    ...details.length > 0 ? [inspect(Object.fromEntries(details))] : [],
    ...parts.map((part) => describe(part, seen)),
    ...error.cause === undefined ? [] : [`Caused by: ${describe(error.cause, seen)}`],
  ];
  const head = stack && stack.includes(error.message) ? stack : `${show(error)}\n${stack}`.trimEnd();
  return [head, ...inner.map((text) => text.replace(/^/gm, "  "))].join("\n");
}

// On an error that is no tree, such as NoNodeError, these are fields like any other.
function isDetail(key: string, parts: unknown[]): boolean {
  return parts.length === 0 && key.startsWith("error");
}
