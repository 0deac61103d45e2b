import { isThenable, noop } from "../../core/callbacks.ts";
import { startTimer } from "../../core/time/timer.ts";
import type { Adapter, Closing } from "./adapter.ts";

/** Something whose `close` tells a callback when it is done. */
export interface ClosesWithCallback {
  close(callback: (error?: unknown) => void): unknown;
}

/** Source text that is not `async`, and whose first parameter is `cb`, `done` or `...callback`, and so no status code. */
const TAKES_CALLBACK = /^(?!async)([^(=]*\()?\s*(cb|done|\w*callback)\b/i;

/** How long a promise is waited for after the callback. Some methods settle it only when they have no callback. */
const PROMISE_GRACE = 1000;

/** An object of no known kind whose `close` takes a callback, to judge by the name of its parameter. */
export const callbackClose: Adapter<ClosesWithCallback> = {
  matches(value) {
    if (!("close" in value) || typeof value.close !== "function" || value.close.length === 0) return false;
    // What is closed already may never call back, and a MessagePort does not show that it is.
    if (Reflect.get(value, "closed") || "postMessage" in value) return false;
    return !hasDisposeMethod(value) && TAKES_CALLBACK.test(String(value.close));
  },
  close(value) {
    const closing = closeWithCallback(value);
    // A method that would have made a promise without the callback is given as long as that promise would be.
    return String(value.close).includes("new Promise") ? { ...closing, waitsForever: true } : closing;
  },
};

/** Whether it has a dispose symbol, which comes before `close`. */
export function hasDisposeMethod(value: object): boolean {
  return Boolean(Reflect.get(value, Symbol.asyncDispose) ?? Reflect.get(value, Symbol.dispose));
}

/** Calls `close(callback)`, and waits for the callback, or for the promise if the method gives one. */
export function closeWithCallback(value: ClosesWithCallback): Closing {
  let callback: (error?: unknown) => void = noop;
  const calledBack = new Promise<void>((resolve, reject) => {
    callback = (error) => error ? reject(error) : resolve();
  });
  // The method may throw after it has called back with an error.
  calledBack.catch(noop);
  const result = value.close(callback);
  if (!isThenable(result)) return { done: calledBack };
  return { done: awaitPromiseAndCallback(result, calledBack), waitsForever: true };
}

async function awaitPromiseAndCallback(promise: PromiseLike<unknown>, calledBack: Promise<void>): Promise<void> {
  // The callback comes first, so that its error wins over a promise that resolves regardless.
  await Promise.race([calledBack, promise]);
  let stopTimer = noop;
  const graceOver = new Promise<void>((resolve) => {
    stopTimer = startTimer(PROMISE_GRACE, resolve);
  });
  await Promise.race([promise, graceOver]).finally(stopTimer);
}
