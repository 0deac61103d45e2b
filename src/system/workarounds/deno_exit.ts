// Deno 2.9 emits no "exit" event for `Deno.exit()`, and neither "exit" nor "unload" after a crash.
// Upstream: https://github.com/denoland/deno/issues/3603
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import { noop } from "../../core/callbacks.ts";
import type { Cancel } from "../../core/time/timer.ts";
import { deno } from "../deno.ts";
import { cancelAll, onGlobalEvent, onProcessEvent } from "../events.ts";

/** The stack frame of the function in which Deno decides whether an error ends the process. */
const DECIDING_FRAME = "at reportException (ext:";

/** Calls `fn` as Deno ends in one of those ways. It may delete things, so it is not called while the end is in doubt. */
export function onDenoExit(fn: () => void): Cancel {
  if (!deno()) return noop;
  return cancelAll(onGlobalEvent("unload", fn), onFatalRejection(fn), onFatalThrow(fn));
}

// For a rejection, the monitors run after the listeners of "unhandledrejection" have declined it.
function onFatalRejection(fn: () => void): Cancel {
  // Copies of the package know each other's monitor by this name.
  function beforeDenoDies(_error: unknown, origin: unknown): void {
    if (origin !== "unhandledRejection") return;
    if (process.listenerCount("uncaughtException") > 0 || process.hasUncaughtExceptionCaptureCallback?.()) return;
    // Another monitor might yet add a handler.
    const monitors = process.listeners("uncaughtExceptionMonitor");
    if (monitors.every(({ name }) => name === beforeDenoDies.name)) fn();
  }
  return onProcessEvent("uncaughtExceptionMonitor", beforeDenoDies);
}

// Any later listener may still handle a throw, and none can be sure to come last. After them all, Deno reads the
// event's `defaultPrevented` and dies if it is false. So that read is the one moment at which the end is certain.
function onFatalThrow(fn: () => void): Cancel {
  return onGlobalEvent("error", (event) => {
    const earlierGetter = Object.getOwnPropertyDescriptor(event, "defaultPrevented")?.get;
    Object.defineProperty(event, "defaultPrevented", {
      configurable: true,
      get() {
        const handled = earlierGetter?.() ?? Reflect.get(Event.prototype, "defaultPrevented", event);
        if (!handled && isDenoDeciding(event)) fn();
        return handled;
      },
    });
  });
}

// A program can dispatch an "error" event of its own, which ends nothing.
function isDenoDeciding(event: Event): boolean {
  const stack = new Error().stack ?? "";
  return event.eventPhase === Event.NONE && stack.includes(DECIDING_FRAME);
}
