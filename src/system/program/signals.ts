import { readFileSync } from "node:fs";
import { constants } from "node:os";
import process from "node:process";
import { noop } from "../../core/callbacks.ts";
import { badOption } from "../../core/options/checks.ts";
import type { Cancel } from "../../core/time/timer.ts";
import { deno, mayReadProc } from "../deno.ts";
import { sleepSync } from "../exit.ts";
import { sleepInRealTime } from "../real_time.ts";
import { restoreStdio } from "./output.ts";
import { keepIgnoringHangUp, prependSignalListener } from "../workarounds/deno_signals.ts";
import { beforeSignalIsResent } from "../workarounds/resent_signal.ts";

/** Checks and copies the option. */
export function checkSignals(action: string, signals: readonly string[] | undefined): string[] | undefined {
  if (signals === undefined) return;
  if (!Array.isArray(signals)) throw badOption(action, "signals", "an array", signals);
  for (const signal of signals) {
    if (!isSignalName(signal) || signal === "SIGKILL" || signal === "SIGSTOP") {
      throw badOption(action, "signals", "names of signals that can be caught", signal, "string");
    }
  }
  return [...signals];
}

/** The status by which a shell reports a death by this signal. */
export function statusOf(signal: string): number {
  return 128 + constants.signals[signal as keyof typeof constants.signals];
}

export function isSignalName(name: unknown): name is string {
  return typeof name === "string" && Object.hasOwn(constants.signals, name);
}

/**
 * Lets the listeners hear of a signal that came while the thread was blocked, as in `spawnSync` or `confirm()`. Signals
 * are read when the event loop polls, which it does between two timers. Deno passes them through another thread first.
 */
export async function hearPendingSignals(): Promise<void> {
  await sleepInRealTime(1);
  await sleepInRealTime(deno() ? 5 : 1);
}

/** Calls `fn` on a signal, ahead of the listeners that are there already. */
export function firstOnSignal(signal: string, fn: () => void): Cancel {
  prependSignalListener(signal as NodeJS.Signals, fn);
  return () => process.off(signal, fn);
}

let underNohup: boolean | undefined;

/** Calls `fn` on a SIGHUP that would have ended the process. To be called before any other signal is listened for. */
export function onHangUp(fn: () => void): Cancel {
  if (underNohup === undefined) {
    underNohup = ignoresHangUp();
    if (underNohup) keepIgnoringHangUp();
  }
  if (underNohup) return noop;
  let wanted = true;

  function listener(): void {
    if (process.listenerCount("SIGHUP") === 1) fn();
    else stepAside();
  }

  // Some listeners, such as signal-exit's, act only when they are alone: they remove themselves, and send the signal
  // again. So this one leaves while the others are called, and is back before they can send it.
  function stepAside(): void {
    process.off("SIGHUP", listener);
    const stopWatching = beforeSignalIsResent("SIGHUP", comeBack);
    function comeBack(): void {
      stopWatching();
      if (wanted && !process.listeners("SIGHUP").includes(listener)) prependSignalListener("SIGHUP", listener);
    }
    queueMicrotask(comeBack);
  }

  prependSignalListener("SIGHUP", listener);
  return () => {
    wanted = false;
    process.off("SIGHUP", listener);
  };
}

// Node resets every signal as it starts, so there this is never so.
function ignoresHangUp(): boolean {
  try {
    // SIGHUP is the lowest bit of this hexadecimal mask.
    return mayReadProc() && /^SigIgn:.*[13579bdf]$/m.test(readFileSync("/proc/self/status", "latin1"));
  } catch {
    return false;
  }
}

/** Runs the `exit` listeners, then dies by the signal. Where that does not work, as for process 1, it exits 128 + n. */
export function exitBySignal(signal: string): never {
  // Windows would give status 1. Process 1 is not sent such a signal, and Deno crashes over that.
  if (process.platform !== "win32" && process.pid !== 1) {
    process.once("exit", () => {
      restoreStdio();
      process.removeAllListeners(signal);
      process.kill(process.pid, signal);
      // Deno acts on a signal in another thread.
      sleepSync(200);
    });
  }
  process.exit(statusOf(signal));
}
