import process from "node:process";
import type { Cancel } from "../core/time/timer.ts";
import { deno } from "./deno.ts";
import { cancelAll, onProcessEvent } from "./events.ts";
import { onDenoExit } from "./workarounds/deno_exit.ts";

/** The listeners of `onExit` that have yet to run, oldest first. */
const pending = /* @__PURE__ */ new Set<() => void>();

/** Calls `fn`, at most once, at the last moment before the process exits. Nothing asynchronous runs after it. */
export function onExit(fn: () => void): Cancel {
  pending.add(exiting);
  const stopListening = cancelAll(onProcessEvent("exit", exiting), onDenoExit(exiting));

  function cancel(): void {
    pending.delete(exiting);
    stopListening();
  }

  function exiting(): void {
    if (!pending.has(exiting)) return;
    cancel();
    fn();
  }

  return cancel;
}

/** Like {@linkcode onExit}, but after its other listeners, whose hooks may still use or keep what `fn` removes. */
export function lastOnExit(fn: () => void): Cancel {
  return onExit(() => {
    for (const exiting of pending) exiting();
    fn();
  });
}

/** For an exit listener: turns a status of 0 into 1. */
export function failExit(): void {
  // `Deno.exit()` sets and reads only Deno's own code.
  const owner = deno() ?? process;
  if (Number(owner.exitCode)) return;
  process.exitCode = 1;
  owner.exitCode = 1;
}

/** Blocks the thread, for the moments when no timer will fire any more. */
export function sleepSync(delay: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delay);
}
