import { onAbort } from "./abort.ts";
import { isAbortEcho, markCancellation } from "./cancellation.ts";
import { type Eventually, isThenable, report } from "../callbacks.ts";
import { dropResult } from "../lease/dropped.ts";
import { TimeoutError } from "../errors.ts";
import { neverAborts } from "./lazy_signal.ts";
import { type Cancel, startTimer } from "../time/timer.ts";
import type { ReportOptions, WaitOptions } from "../types.ts";

export interface Bounds<T> extends WaitOptions, ReportOptions {
  /** Makes the error for a timeout. */
  expired(timeout: number): unknown;
  /** Takes ownership of any result that came after the caller gave up, even a lease. Default: `dropResult`. */
  late?(value: T): void;
  /** The user's callback, for `dropResult`. */
  onLate?(value: T): unknown;
}

export function timeoutError(action: string, timeout: number, detail?: string, cause?: unknown): TimeoutError {
  return new TimeoutError(
    `Cannot ${action} within ${timeout} ms${detail ? `: ${detail}` : ""}`,
    cause === undefined ? undefined : { cause },
  );
}

type Abortable = Pick<AbortController, "abort">;

/**
 * Waits for `work` within bounds, and aborts `controller` on giving up. A result
 * that is already there costs no timer. A late lease goes back, and a late failure goes to `onError`.
 */
export function race<T>(work: Eventually<T>, bounds: Bounds<T>, controller?: Abortable): Eventually<T> {
  const { signal, timeout = Infinity } = bounds;
  if (!isThenable(work) || (timeout === Infinity && !signal)) return work;
  return new Promise<T>((resolve, reject) => {
    let gaveUp: { reason: unknown } | undefined;
    let unsubscribe: Cancel | undefined = undefined;
    const stop = () => {
      stopTimer();
      unsubscribe?.();
    };
    const giveUp = (reason: unknown) => {
      gaveUp = { reason };
      stop();
      reject(reason);
      controller?.abort(reason);
    };
    const stopTimer = startTimer(timeout, () => giveUp(bounds.expired(timeout)));
    unsubscribe = onAbort(signal, giveUp);
    Promise.resolve(work).then((value) => {
      stop();
      if (!gaveUp) resolve(value);
      else if (bounds.late) bounds.late(value);
      else dropResult(value, bounds.onError, bounds.onLate);
    }, (error) => {
      stop();
      if (!gaveUp) reject(error);
      else if (!isAbortEcho(error, gaveUp.reason)) report(bounds.onError, error);
    });
  });
}

/** Like `race`, for work that takes a signal: it aborts when the caller gives up. */
export function within<T>(fn: (signal: AbortSignal) => Eventually<T>, bounds: Bounds<T>): Eventually<T> {
  if (bounds.timeout === undefined && bounds.signal === undefined) return fn(neverAborts());
  const controller = new AbortController();
  const abort = (reason: unknown) => controller.abort(bounds.signal?.aborted ? markCancellation(reason) : reason);
  return race(fn(controller.signal), bounds, { abort });
}

/** Resolves after `delay`, or rejects as soon as the signal aborts. */
export function sleep(delay: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const stopTimer = startTimer(delay, () => {
      unsubscribe();
      resolve();
    });
    const unsubscribe = onAbort(signal, (reason) => {
      stopTimer();
      reject(reason);
    });
  });
}
