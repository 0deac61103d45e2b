import { onAbort } from "../core/abort/abort.ts";
import { isThenable, noop, notify, type OnError } from "../core/callbacks.ts";
import { TimeoutError } from "../core/errors.ts";
import { race, timeoutError } from "../core/abort/race.ts";
import { show } from "../core/text.ts";
import { type Cancel, startTimer } from "../core/time/timer.ts";
import type { Closing } from "./adapters/adapter.ts";
import { adapterFor } from "./adapters/list.ts";
import type { Method } from "./web_objects.ts";

/** How long a close may make no progress, where the object's own way would not have waited at all. */
const STALL_LIMIT = 10_000;

/** How often a close's progress is looked at. */
const PROGRESS_INTERVAL = 1000;

/** What bounds a close. With neither `timeout` nor `deadline`, only a close that has stalled is given up on. */
export interface CloseBounds {
  timeout?: number;
  /** For a caller that keeps the time itself, and aborts this when it has run out. */
  deadline?: AbortSignal;
  onError?: OnError;
  /** Its place among several, for messages: plain objects all look the same. */
  index?: number | undefined;
}

/** Closes a value so that what was written has arrived and it is shut, or else fails. Gives a promise only to wait. */
export function closeFully(value: unknown, method: Method, bounds: CloseBounds = {}): unknown {
  // Most resources need only this, which is a fifth quicker on Bun (`npm run bench -- heart`).
  if (bounds.timeout === undefined && !adapterFor(value as object)) return method.call(value);
  return awaitClosing(value, method, startClosing(value, method, { workFailed: false }), bounds);
}

/** Starts to close a value through its adapter, or its own way if it has none. */
export function startClosing(value: unknown, method: Method, { workFailed }: { workFailed: boolean }): Closing {
  const adapter = adapterFor(value as object);
  if (!adapter) return { done: method.call(value), waitsForever: true };
  return adapter.close(value as object, { dispose: () => method.call(value), workFailed });
}

/** Breaks off a stream whose work has failed. Gives `undefined` for whatever is to be closed as usual instead. */
export function startAborting(value: unknown, method: Method, choice: "abort" | "default"): Closing | undefined {
  const object = value as object;
  const adapter = adapterFor(object);
  if (choice === "default" && adapter?.flushesOnFailure?.(object)) return undefined;
  return adapter?.abort?.(object, { dispose: () => method.call(value), workFailed: true });
}

/** Waits for a close that has started, within the bounds, and shuts the value if they run out. */
export function awaitClosing(value: unknown, method: Method, closing: Closing, bounds: CloseBounds): unknown {
  const { timeout, deadline, onError } = bounds;
  if (!isThenable(closing.done)) return closing.done;
  const force = () => notify(onError, () => closing.force?.());
  if (deadline) {
    onAbort(deadline, force);
    return closing.done;
  }
  const expired = (timeout: number) => timeoutError(`close ${show(value)}`, timeout, positionOf(bounds));
  if (timeout !== undefined) return race(closing.done, { timeout, expired, onError }, { abort: force });
  if (closing.waitsForever) return closing.done;

  const stalled = new AbortController();
  const stopWatching = onStall(closing, () => {
    const hints = [closing.advice?.() ?? 'give a "timeout" to wait longer', positionOf(bounds)];
    const advice = hints.filter(Boolean).join("; ");
    stalled.abort(
      new TimeoutError(`Cannot close ${show(value)}: no progress within ${STALL_LIMIT} ms; ${advice}`),
    );
    // The caller set no deadline, so it is cut off no harder than by its own way.
    if (closing.giveUp) notify(onError, () => closing.giveUp!());
    else if (closing.force) notify(onError, () => method.call(value));
  });
  return Promise.resolve(race(closing.done, { signal: stalled.signal, expired, onError })).finally(stopWatching);
}

function positionOf({ index }: CloseBounds): string | undefined {
  return index === undefined ? undefined : `it is at index ${index} of the list`;
}

/** Calls `fn` once the close has made no progress for `STALL_LIMIT`. */
function onStall(closing: Closing, fn: () => void): Cancel {
  if (!closing.progress) return startTimer(STALL_LIMIT, fn);
  let lastProgress = closing.progress();
  let stalledFor = 0;
  let stopTimer: Cancel = noop;
  const look = () => {
    const progress = closing.progress!();
    stalledFor = progress === lastProgress ? stalledFor + PROGRESS_INTERVAL : 0;
    lastProgress = progress;
    if (stalledFor >= STALL_LIMIT) fn();
    else stopTimer = startTimer(PROGRESS_INTERVAL, look);
  };
  stopTimer = startTimer(PROGRESS_INTERVAL, look);
  return () => stopTimer();
}
