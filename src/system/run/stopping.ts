// What `run` says of the commands that meet a stop of the program.
import { warnOnce } from "../../core/warn_once.ts";
import { statusOf } from "../program/signals.ts";
import type { RunResult } from "./command_error.ts";

/** Throws the reason of `stopping` if it has aborted. The line is printed, since a `catch` may swallow the error. */
export function skipIfStopping(stopping: AbortSignal | undefined, commandLine: string): void {
  if (!stopping?.aborted) return;
  console.error(`Skipped, since the program is stopping: ${commandLine}`);
  throw stopping.reason;
}

/** The texts that are kept cannot grow for long, since the program is ending. */
export function warnOfLateStart(commandLine: string): void {
  const remedies = "Use the run that main hands out to skip it, or pass { cleanup: true } if it must start.";
  warnOnce(`starting ${commandLine} although the program is stopping. ${remedies}`);
}

/** `main` takes the death of a command by its own signal for a part of the stop, and prints nothing. */
export function reportIfCutShort(result: RunResult, step: string | undefined, commandLine: string): void {
  const signal = ["SIGINT", "SIGTERM", "SIGHUP"].find((name) =>
    result.signal === name || result.code === statusOf(name)
  );
  if (signal === undefined) return;
  console.error(`${signal} cut short ${step === undefined ? "a cleanup" : `the cleanup of ${step}`}: ${commandLine}`);
}
