// What `run` says of the commands that meet a stop of the program.
import { warnOnce } from "../../core/warn_once.ts";
import { statusOf } from "../program/signals.ts";
import { sleepInRealTime } from "../real_time.ts";
import type { RunResult } from "./command_error.ts";

const skipped = /* @__PURE__ */ new Set<string>();

/** Rejects with the reason of `stopping`. The command is named on stderr, since a `catch` may swallow the error. */
export async function skip(stopping: AbortSignal, commandLine: string): Promise<never> {
  if (!skipped.has(commandLine)) console.error(`Skipped, since the program is stopping: ${commandLine}`);
  skipped.add(commandLine);
  // A loop that tries again at once would otherwise never let the timeout of `main` fire, or a second Ctrl-C be heard.
  await sleepInRealTime(1);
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
