import { readFileSync } from "node:fs";
import { constants } from "node:os";
import process from "node:process";
import { noop } from "../core/callbacks.ts";
import { badOption } from "../core/checks.ts";
import type { Cancel } from "../core/timer.ts";
import { deno, mayReadProc } from "./deno.ts";
import { sleepSync } from "./exit.ts";
import { restoreStdio } from "./output.ts";
import { patch } from "./patch.ts";

/** Checks and copies the option. */
export function checkSignals(action: string, signals: readonly string[] | undefined): string[] | undefined {
  if (signals === undefined) return;
  if (!Array.isArray(signals)) throw badOption(action, "signals", "an array", signals);
  for (const signal of signals) {
    if (!Object.hasOwn(constants.signals, signal) || signal === "SIGKILL" || signal === "SIGSTOP") {
      throw badOption(action, "signals", "names of signals that can be caught", signal, "string");
    }
  }
  return [...signals];
}

/** The status by which a shell reports a death by this signal. */
export function statusOf(signal: string): number {
  return 128 + constants.signals[signal as keyof typeof constants.signals];
}

let underNohup: boolean | undefined;

/** Calls `fn` on a SIGHUP that would have ended the process. To be called before any other signal is listened for. */
export function onHangUp(fn: () => void): Cancel {
  if (underNohup === undefined) {
    underNohup = ignoresHangUp();
    // Deno forgets that it was to ignore SIGHUP as soon as any signal has a listener.
    if (underNohup && deno()) process.on("SIGHUP", noop);
  }
  if (underNohup) return noop;
  let wanted = true;
  const listener = () => {
    if (process.listenerCount("SIGHUP") === 1) return fn();
    // Some listeners, such as signal-exit's, act only when they are alone, and then send the signal again.
    process.off("SIGHUP", listener);
    const rejoin = () => {
      restore();
      if (wanted && !process.listeners("SIGHUP").includes(listener)) listenFirst("SIGHUP", listener);
    };
    const restore = patch(process, "kill", (...args) => (rejoin(), process.kill(...args)));
    queueMicrotask(rejoin);
  };
  listenFirst("SIGHUP", listener);
  return () => {
    wanted = false;
    process.off("SIGHUP", listener);
  };
}

function listenFirst(signal: NodeJS.Signals, listener: () => void): void {
  // Deno calls the listeners of a signal in the order that they were added, prepended or not.
  const others = (deno() ? process.rawListeners(signal) : []) as (() => void)[];
  process.prependListener(signal, listener);
  for (const other of others) process.off(signal, other).on(signal, other);
}

// Node resets every signal as it starts, so there this is never so.
function ignoresHangUp(): boolean {
  try {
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
