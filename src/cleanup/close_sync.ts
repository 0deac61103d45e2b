// Closing without waiting, and refusing what cannot be closed that way.
import { isAsyncFunction, isThenable, notify, type OnError } from "../core/callbacks.ts";
import { ClosedError, NotCloseableError } from "../core/errors.ts";
import { show } from "../core/text.ts";
import { syncCloserOf } from "./closeable.ts";
import { isWebReadable, isWebStream, type Method } from "./web_objects.ts";

function notSynchronous(value: unknown): NotCloseableError {
  return new NotCloseableError(`Cannot close ${show(value)} synchronously: it closes asynchronously`);
}

/** Whether a value has no method that a synchronous close could even begin with. */
function closesOnlyAsynchronously(value: unknown): boolean {
  if (Symbol.dispose in Object(value)) return false;
  return Symbol.asyncDispose in Object(value) || (!("close" in Object(value)) && isWebReadable(value));
}

/** Throws if what a close of `value` returned is a promise. A failure of that promise goes to `onError`. */
export function refusePromise(value: unknown, result: unknown, onError?: OnError): void {
  if (!isThenable(result)) return;
  notify(onError, () => result);
  throw notSynchronous(value);
}

/** Closes `value` now, or throws. What closes only asynchronously is left open. */
export function closeSync(value: unknown, onError?: OnError): void {
  if (closesOnlyAsynchronously(value)) throw notSynchronous(value);
  refusePromise(value, syncCloserOf(value).call(value), onError);
}

/** Throws for an async function. */
export function checkSyncFunction(fn: unknown): void {
  if (isAsyncFunction(fn)) throw notSynchronous(fn);
}

/** The value's own way of closing. Throws `NotCloseableError` if there is none, or it is known to be asynchronous. */
export function checkSyncCloser(value: object): Method {
  // With the symbol, the value says itself that it can.
  const dispose = (value as Partial<Disposable>)[Symbol.dispose];
  if (typeof dispose === "function") {
    if (isAsyncFunction(dispose)) throw notSynchronous(value);
    return dispose;
  }
  if (Symbol.asyncDispose in Object(value) || isAsyncFunction(value) || isWebStream(value)) throw notSynchronous(value);
  // A stream that is built on readable-stream 3, such as a winston logger, has no symbol to say so.
  if ("_writableState" in Object(value)) throw notSynchronous(value);
  const method = syncCloserOf(value);
  if (isAsyncFunction(method)) throw notSynchronous(value);
  return method;
}

/** Closes what was given to something that is closed, and gives the error to throw. */
export function closeLateArrival(action: string, close: () => void): ClosedError {
  try {
    close();
    return new ClosedError(`Cannot ${action}: it is closed, so the resource was closed too`);
  } catch (cause) {
    return new ClosedError(`Cannot ${action}: it is closed, and closing the resource failed: ${show(cause)}`, {
      cause,
    });
  }
}

/**
 * Closes `value` for a process that is exiting. What is known to be asynchronous is not begun: half of it, such as the
 * opening of a file to be rewritten, may be worse than none. Gives whether the close is over.
 */
export function closeIfSync(value: unknown, onError: OnError): boolean {
  if (closesOnlyAsynchronously(value) || isAsyncFunction(value)) return false;
  const close = syncCloserOf(value);
  return !isAsyncFunction(close) && finishesAtOnce(() => close.call(value), onError);
}

/** Calls `close`, and gives whether it is over, well or badly. */
export function finishesAtOnce(close: () => unknown, onError: OnError): boolean {
  let result: unknown;
  notify(onError, () => {
    result = close();
    return result;
  });
  return !isThenable(result);
}
