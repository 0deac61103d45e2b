import process from "node:process";
import type { Cancel } from "../../core/time/timer.ts";
import { cancelAll, onProcessEvent } from "../events.ts";
import { onBunRejection } from "../workarounds/bun_rejections.ts";
import { crashHandlers, divertCrash } from "../workarounds/divert_crash.ts";
import { HeldExit, isExitRequest } from "../workarounds/held_exit.ts";

export interface CrashListener {
  /** Nobody has handled this error. */
  crashed(error: unknown): void;
  /** A handler has dealt with an error by asking for an exit. */
  exitAsked(status: number): void;
}

/**
 * Hears of uncaught errors. The program's own handlers still decide what such an error means, but if they call
 * `process.exit()`, at once or after some work, the listener is told instead.
 */
export function onCrash(listener: CrashListener): Cancel {
  const watcher = new CrashWatcher(listener);
  return cancelAll(
    onProcessEvent("uncaughtExceptionMonitor", (error, origin) => watcher.beforeHandlers(error, origin)),
    onBunRejection((error) => watcher.unhandled(error)),
    () => watcher.stop(),
  );
}

class CrashWatcher {
  readonly #listener: CrashListener;
  readonly #heldExit: HeldExit;
  /** The error that the handlers are being called for. */
  #handling: { error: unknown } | undefined;

  constructor(listener: CrashListener) {
    this.#listener = listener;
    this.#heldExit = new HeldExit((status) => listener.exitAsked(status));
  }

  beforeHandlers(error: unknown, origin: unknown): void {
    if (process.hasUncaughtExceptionCaptureCallback?.()) return;
    const hasHandlers = crashHandlers().length > 0;
    divertCrash(() => {
      // Bun's `emit` does not pass on what a listener throws, but raises it as uncaught.
      if (this.#handling) this.#handlerThrew(this.#handling.error, error);
      else if (!hasHandlers || isExitRequest(error)) this.unhandled(error);
      // Outside the runtime's own handling of the crash, where a throw would be fatal.
      else queueMicrotask(() => this.#callHandlers(error, origin));
    });
  }

  unhandled(error: unknown): void {
    if (!isExitRequest(error)) this.#listener.crashed(error);
  }

  stop(): void {
    this.#heldExit.release();
  }

  #callHandlers(error: unknown, origin: unknown): void {
    this.#handling = { error };
    try {
      this.#heldExit.during(() => Reflect.apply(process.emit, process, ["uncaughtException", error, origin]));
    } catch (thrown) {
      this.#handlerThrew(error, thrown);
    } finally {
      this.#handling = undefined;
    }
  }

  #handlerThrew(error: unknown, thrown: unknown): void {
    if (isExitRequest(thrown)) return;
    this.#listener.crashed(error);
    if (thrown !== error) this.#listener.crashed(thrown);
  }
}
