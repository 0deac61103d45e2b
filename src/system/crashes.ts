import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";
import { noop } from "../core/callbacks.ts";
import { type Cancel, startBackgroundTimer } from "../core/timer.ts";
import { patch } from "./patch.ts";

export interface CrashListener {
  /** Nobody has handled this error. */
  crashed(error: unknown): void;
  /** A handler has dealt with an error by asking for an exit. */
  exitAsked(status: number): void;
}

const UNCAUGHT = "uncaughtException";
/** How long a handler has to ask for an exit. Error trackers take a few seconds to send their report. */
const VERDICT_TIMEOUT = 10_000;

let inHandler: AsyncLocalStorage<boolean> | undefined;
let stopHoldingExit: Cancel = noop;
/** Set while the handlers are being called. */
let handlerThrew: ((error: unknown) => void) | undefined;

/**
 * Hears of uncaught errors without being a handler, since other handlers count their company: error trackers end the
 * process only when they are alone.
 */
export function onCrash(listener: CrashListener): Cancel {
  // The monitor runs just before the handlers.
  const monitor = (error: unknown, origin: unknown) => {
    if (process.hasUncaughtExceptionCaptureCallback?.()) return;
    // node:domain adds its own beside any other, and handles nothing with it.
    const handlers = process.rawListeners(UNCAUGHT).filter(({ name }) => name !== "domainUncaughtExceptionClear");
    intercept(handlers as (() => void)[], () => {
      // Bun's `emit` does not pass on what a listener throws, but raises it as uncaught.
      if (handlerThrew) handlerThrew(error);
      else if (handlers.length === 0) listener.crashed(error);
      else queueMicrotask(() => callHandlers(error, origin, listener));
    });
  };
  // Deno and Node raise an unhandled rejection as an uncaught exception; Bun does not.
  const rejected = (error: unknown) => process.listenerCount("unhandledRejection") === 1 && listener.crashed(error);
  process.on("uncaughtExceptionMonitor", monitor);
  if (process.versions.bun) process.on("unhandledRejection", rejected);
  return () => {
    process.off("uncaughtExceptionMonitor", monitor);
    process.off("unhandledRejection", rejected);
    stopHoldingExit();
  };
}

/** Has the error that is being raised go to `fn`, and not to the handlers. */
function intercept(handlers: (() => void)[], fn: () => void): void {
  // Bun does not show which handlers were added with `once`, so they could not be put back as they were.
  if (process.versions.bun) {
    return process.setUncaughtExceptionCaptureCallback(() => {
      process.setUncaughtExceptionCaptureCallback(null);
      fn();
    });
  }
  // Node allows no such callback once node:domain is loaded.
  for (const handler of handlers) process.off(UNCAUGHT, handler);
  process.once(UNCAUGHT, () => {
    for (const handler of handlers) process.on(UNCAUGHT, handler);
    fn();
  });
}

/** Gives the handlers their say. If that is `process.exit()`, at once or after some work, it waits for the cleanup. */
function callHandlers(error: unknown, origin: unknown, listener: CrashListener): void {
  const context = inHandler ??= new AsyncLocalStorage();
  const exited = Symbol("process.exit()");
  stopHoldingExit();
  const { exit } = process;
  const restore = patch(
    process,
    "exit",
    ((...given) => {
      if (!context.getStore()) return exit.apply(process, given);
      stopHoldingExit();
      listener.exitAsked(Number(given[0] ?? process.exitCode ?? 0));
      // Later on there would be nobody to catch this.
      if (handlerThrew) throw exited;
    }) as typeof exit,
  );
  const stopTimer = startBackgroundTimer(VERDICT_TIMEOUT, restore);
  stopHoldingExit = () => {
    stopTimer();
    restore();
  };
  handlerThrew = (thrown) => {
    if (thrown === exited) return;
    if (thrown !== error) listener.crashed(error);
    listener.crashed(thrown);
  };
  try {
    context.run(true, () => Reflect.apply(process.emit, process, [UNCAUGHT, error, origin]));
  } catch (thrown) {
    handlerThrew(thrown);
  } finally {
    handlerThrew = undefined;
  }
}
