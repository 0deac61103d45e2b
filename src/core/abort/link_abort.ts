import { noop } from "../callbacks.ts";
import { startTimer } from "../time/timer.ts";
import { onAbort } from "./abort.ts";

/** A signal for one piece of work, which follows a longer-lived one. */
export interface LinkedAbort {
  readonly signal: AbortSignal;
  /** Aborts this signal alone. */
  abort(reason?: unknown): void;
  /** Stops following the parent, and stops the timer. Call it when the work ends, or both are leaked. */
  unlink(): void;
}

export interface TimeLimit {
  timeout: number;
  /** Makes the reason to abort with. */
  expired(): unknown;
}

/** Makes a signal that aborts when `parent` does, with the same reason, or when the time is up. */
export function linkAbort(parent: AbortSignal | undefined, limit?: TimeLimit): LinkedAbort {
  const controller = new AbortController();
  const stopTimer = limit ? startTimer(limit.timeout, () => controller.abort(limit.expired())) : noop;
  const unsubscribe = onAbort(parent, (reason) => controller.abort(reason));
  return {
    signal: controller.signal,
    abort: (reason) => controller.abort(reason),
    unlink() {
      stopTimer();
      unsubscribe();
    },
  };
}
