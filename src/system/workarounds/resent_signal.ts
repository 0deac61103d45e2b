// Node tells by "removeListener" that a signal has lost its last listener, in time to add another. Bun 1.5 does not, and
// Deno 2.9 would call the new listener for the signal that it is still delivering. So there `process.kill` is watched.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import type { Cancel } from "../../core/time/timer.ts";
import { deno } from "../deno.ts";
import { onProcessEvent } from "../events.ts";
import { patch } from "./patch.ts";

/** Calls `fn` before a listener of `signal` that has removed itself can send that signal again. */
export function beforeSignalIsResent(signal: string, fn: () => void): Cancel {
  if (deno() || process.versions.bun) {
    return patch(process, "kill", (kill, args) => {
      fn();
      return kill(...args);
    });
  }
  return onProcessEvent("removeListener", (event) => {
    if (event === signal && process.listenerCount(signal) === 0) fn();
  });
}
