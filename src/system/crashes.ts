import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";
import { noop } from "../core/callbacks.ts";
import { type Cancel, startTimer } from "../core/timer.ts";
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

/**
 * Hears of uncaught errors without being a handler, since other handlers count their company: error trackers end the
 * process only when they are alone.
 */
export function onCrash(listener: CrashListener): Cancel {
  // The monitor runs just before the handlers, and puts one in their place for this error only.
  const monitor = () => {
    if (process.hasUncaughtExceptionCaptureCallback?.()) return;
    // node:domain adds its own beside any other, and handles nothing with it.
    const handlers = process.rawListeners(UNCAUGHT).filter(({ name }) => name !== "domainUncaughtExceptionClear");
    for (const handler of handlers) process.off(UNCAUGHT, handler as () => void);
    process.once(UNCAUGHT, (...args) => {
      for (const handler of handlers) process.on(UNCAUGHT, handler as () => void);
      if (handlers.length === 0) listener.crashed(args[0]);
      else callHandlers(args, listener);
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

/** Gives the handlers their say. If that is `process.exit()`, at once or after some work, it waits for the cleanup. */
function callHandlers(args: unknown[], listener: CrashListener): void {
  const context = inHandler ??= new AsyncLocalStorage();
  const exited = Symbol("process.exit()");
  let calling = true;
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
      if (calling) throw exited;
    }) as typeof exit,
  );
  const stopTimer = startTimer(VERDICT_TIMEOUT, restore, true);
  stopHoldingExit = () => {
    stopTimer();
    restore();
  };
  try {
    context.run(true, () => Reflect.apply(process.emit, process, [UNCAUGHT, ...args]));
  } catch (error) {
    if (error === exited) return;
    if (error !== args[0]) listener.crashed(args[0]);
    listener.crashed(error);
  } finally {
    calling = false;
  }
}
