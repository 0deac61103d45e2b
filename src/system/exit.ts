import process from "node:process";
import type { Cancel } from "../core/timer.ts";
import { deno } from "./deno.ts";

export function onProcessEvent(event: string, fn: (...args: unknown[]) => void): Cancel {
  process.on(event, fn);
  return () => process.off(event, fn);
}

function onGlobalEvent(type: string, fn: (event: Event) => void): Cancel {
  globalThis.addEventListener(type, fn);
  return () => globalThis.removeEventListener(type, fn);
}

/** Calls `fn`, at most once, at the last moment before the process exits. Nothing asynchronous runs after it. */
export function onExit(fn: () => void): Cancel {
  const stop = () => stops.splice(0).forEach((stop) => stop());
  const exiting = () => {
    if (stops.length === 0) return;
    stop();
    fn();
  };
  const stops = [onProcessEvent("exit", exiting)];
  // Deno has no "exit" event for `Deno.exit()`, and none at all after a crash.
  if (deno()) stops.push(onGlobalEvent("unload", exiting), ...onDenoCrash(exiting));
  return stop;
}

// `fn` deletes things, so where it is not certain that the process will die, it is not called.
function onDenoCrash(fn: () => void): Cancel[] {
  // For a rejection the monitor runs after the web's listeners. Another monitor might yet add a handler.
  const beforeDenoDies = (_: unknown, origin: unknown) => {
    const mayBeHandled = process.listenerCount("uncaughtException") > 0 ||
      process.hasUncaughtExceptionCaptureCallback?.() ||
      process.listeners("uncaughtExceptionMonitor").some(({ name }) => name !== beforeDenoDies.name);
    if (origin === "unhandledRejection" && !mayBeHandled) fn();
  };
  // For a throw, any later listener may still handle it. The runtime's own look at the event comes after them all.
  const watchVerdict = (event: Event) => {
    const earlier = Object.getOwnPropertyDescriptor(event, "defaultPrevented")?.get;
    Object.defineProperty(event, "defaultPrevented", {
      configurable: true,
      get() {
        const handled = earlier?.() ?? Reflect.get(Event.prototype, "defaultPrevented", event);
        const byRuntime = new Error().stack?.includes("at reportException (ext:");
        if (!handled && event.eventPhase === Event.NONE && byRuntime) fn();
        return handled;
      },
    });
  };
  return [onProcessEvent("uncaughtExceptionMonitor", beforeDenoDies), onGlobalEvent("error", watchVerdict)];
}

/** For an exit listener: turns a status of 0 into 1. */
export function failExit(): void {
  const owner = deno() ?? process;
  if (!Number(owner.exitCode)) owner.exitCode = process.exitCode = 1;
}

/** Blocks the thread, for the moments when no timer will fire any more. */
export function sleepSync(delay: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delay);
}
