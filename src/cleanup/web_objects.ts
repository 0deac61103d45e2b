// Objects of the web platform that have no method named for closing. They are known by their class, since `cancel`,
// `abort` and `terminate` mean other things on other objects.
import { NotCloseableError } from "../core/errors.ts";

/** A value's own way of closing, to be called on it. */
export type Method = (this: unknown) => unknown;

/** Not every runtime has every class. */
function isA(value: unknown, className: string): boolean {
  const Class: unknown = Reflect.get(globalThis, className);
  return typeof Class === "function" && value instanceof Class;
}

/** How to close `value`, if it is an `AbortController` or a `Worker`. */
export function findSyncWebCloser(value: unknown): Method | undefined {
  if (isA(value, "AbortController")) return abort;
  if (isA(value, "Worker")) return terminate;
}

/** How to close `value`, if it is a `ReadableStream` or a reader. */
export function findCanceller(value: unknown): Method | undefined {
  if (!isWebReadable(value)) return undefined;
  return isA(value, "ReadableStream") ? cancelStream : cancelReader;
}

/** Whether it is a `ReadableStream` or a reader. */
export function isWebReadable(value: unknown): boolean {
  return ["ReadableStream", "ReadableStreamDefaultReader", "ReadableStreamBYOBReader"].some((name) => isA(value, name));
}

/** Whether it is a web stream, or a reader or writer of one. All of them close asynchronously. */
export function isWebStream(value: unknown): boolean {
  return isWebReadable(value) || isA(value, "WritableStream") || isA(value, "WritableStreamDefaultWriter");
}

function abort(this: unknown): void {
  (this as AbortController).abort();
}

function terminate(this: unknown): unknown {
  return (this as { terminate(): unknown }).terminate();
}

async function cancelStream(this: unknown): Promise<void> {
  const stream = this as ReadableStream;
  if (stream.locked) {
    throw new NotCloseableError("Cannot close a ReadableStream: it is locked; close its reader instead");
  }
  await cancelReader.call(stream.getReader());
}

async function cancelReader(this: unknown): Promise<void> {
  const reader = this as ReadableStreamDefaultReader;
  // `cancel` also rejects for a stream that broke earlier, and for a reader that has given up its lock. Neither has
  // anything left to close, and only for those does `closed` reject too.
  const hadEnded = reader.closed.then(() => false, () => true);
  try {
    await reader.cancel();
  } catch (error) {
    if (!await hadEnded) throw error;
  } finally {
    reader.releaseLock();
  }
}
