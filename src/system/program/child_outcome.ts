// What `main` makes of the results and errors of child processes.
import { flattenErrors } from "../../core/aggregate.ts";
import { fieldOf, isError } from "../../core/thrown.ts";
import { isCommandError } from "../run/command_error.ts";
import { isSignalName, statusOf } from "./signals.ts";

/** The status that a shell would report for a `{ code, signal }`, or `undefined` for any other value. */
export function statusOfChild(result: unknown): number | undefined {
  const { code, signal } = Object(result);
  if (isSignalName(signal) && (code === null || Number.isInteger(code))) return statusOf(signal);
  if (signal !== null || !Number.isInteger(code)) return undefined;
  return code === 0 ? 0 : failureStatus(code);
}

/** A failed child's code as a status. Windows has codes beyond eight bits, which could read as success. */
export function failureStatus(code: number): number {
  return code >= 1 && code <= 255 ? code : 1;
}

/** The error of a command, if that is all that went wrong, as when one task of a `TaskGroup` fails. */
export function onlyFailedCommand(error: unknown): unknown {
  const leaves = new Set(flattenErrors(error));
  const [first] = leaves;
  return leaves.size === 1 && isCommandError(first) ? first : undefined;
}

/**
 * Whether an error says only that a command was cancelled, or ended by `stopSignal`, as Ctrl-C reaches every process
 * in the foreground. It knows the errors of `run`, execa and node:child_process.
 */
export function wasStopped(error: unknown, stopSignal: string | undefined): boolean {
  if (!isError(error)) return false;
  if (fieldOf(error, "isCanceled") === true) return true;
  if (stopSignal === undefined) return false;
  const signal = fieldOf(isCommandError(error) ? fieldOf(error, "result") : error, "signal");
  // A command that catches the signal exits with 128 + n by convention.
  const code = fieldOf(error, "exitCode") ?? fieldOf(error, "status") ?? fieldOf(error, "code");
  return signal === stopSignal || code === statusOf(stopSignal);
}
