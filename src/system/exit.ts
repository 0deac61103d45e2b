import process from "node:process";
import type { Cancel } from "../core/timer.ts";
import { deno } from "./deno.ts";

/** Calls `fn`, at most once, at the last moment before the process exits. Nothing asynchronous runs after it. */
export function onExit(fn: () => void): Cancel {
  const stops: Cancel[] = [() => process.off("exit", exiting)];
  const stop = () => stops.splice(0).forEach((stop) => stop());
  const exiting = () => {
    stop();
    fn();
  };
  const listen = (type: string, listener: (event: Event) => void, capture = false) => {
    globalThis.addEventListener(type, listener, { capture });
    stops.push(() => globalThis.removeEventListener(type, listener, { capture }));
  };
  process.on("exit", exiting);
  // Deno has no "exit" event for `Deno.exit()`, and after a crash no event at all.
  if (deno()) {
    listen("unload", exiting);
    const crashing = (event: Event) => {
      globalThis.removeEventListener(event.type, crashing);
      if (event.isTrusted && !event.defaultPrevented) exiting();
    };
    // Added while the event is captured, `crashing` runs after every listener that could still handle it.
    for (const type of ["error", "unhandledrejection"]) listen(type, () => listen(type, crashing), true);
  }
  return stop;
}

/** Blocks the thread, for the moments when no timer will fire any more. */
export function sleepSync(delay: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delay);
}
