import { inspect } from "node:util";
import { branchesOf } from "../../core/aggregate.ts";
import { show } from "../../core/text.ts";
import { fieldOf, isError } from "../../core/thrown.ts";
import { isCommandError } from "../run/command_error.ts";

const SHOWN_APART = ["name", "message", "stack", "cause", "errors", "error", "suppressed"];

/**
 * An error with all that it wraps. The runtimes leave out what is in a `SuppressedError`, and what lies deep.
 * Whatever was thrown, describing it does not throw.
 */
export function printError(error: unknown): void {
  console.error(describe(error, new Set()));
}

function describe(error: unknown, seen: Set<unknown>): string {
  try {
    return isError(error) ? describeError(error, seen) : inspect(error);
  } catch {
    return show(error);
  }
}

function describeError(error: Error, seen: Set<unknown>): string {
  // The fault is the command's, and the message has the end of its stderr. A stack trace would only hide that.
  if (isCommandError(error)) return error.message;
  if (seen.has(error)) return `${show(error)} (as above)`;
  seen.add(error);
  const parts = branchesOf(error);
  const cause = fieldOf(error, "cause");
  const keys = Object.keys(error).filter((key) => !SHOWN_APART.includes(key) || isDetail(key, parts));
  const details = Object.fromEntries(keys.map((key) => [key, fieldOf(error, key)]));
  const inner = [
    ...keys.length > 0 ? [describe(details, seen)] : [],
    ...parts.map((part) => describe(part, seen)),
    ...cause === undefined ? [] : [`Caused by: ${describe(cause, seen)}`],
  ];
  return [headOf(error), ...inner.map((text) => text.replace(/^/gm, "  "))].join("\n");
}

/** The message and the stack, which may or may not repeat it. */
function headOf(error: Error): string {
  const stack = String(fieldOf(error, "stack") ?? "");
  const message = String(fieldOf(error, "message") ?? "");
  if (stack && stack.includes(message)) return stack;
  const summary = show(error);
  return `${summary.includes(message) ? summary : message}\n${stack}`.trimEnd();
}

// On an error that is no tree, such as NoNodeError, these are fields like any other.
function isDetail(key: string, parts: unknown[]): boolean {
  return parts.length === 0 && key.startsWith("error");
}
