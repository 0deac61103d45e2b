import process from "node:process";
import type { Cancel } from "../core/timer.ts";
import { deno } from "./deno.ts";
import { cancelAll, onProcessEvent } from "./events.ts";
import { onDenoExit } from "./workarounds/deno_exit.ts";

/** Calls `fn`, at most once, at the last moment before the process exits. Nothing asynchronous runs after it. */
export function onExit(fn: () => void): Cancel {
  let wanted = true;
  const stopListening = cancelAll(onProcessEvent("exit", exiting), onDenoExit(exiting));

  function cancel(): void {
    wanted = false;
    stopListening();
  }

  function exiting(): void {
    if (!wanted) return;
    cancel();
    fn();
  }

  return cancel;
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
