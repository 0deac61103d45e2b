import { isThenable } from "../core/callbacks.ts";
import { NotCloseableError } from "../core/errors.ts";
import { show } from "../core/text.ts";
import type { NotPromise } from "../core/types.ts";
import { findCanceller, findSyncWebCloser, type Method } from "./web_objects.ts";

/**
 * Anything that can be closed. The first that applies is used:
 * `Symbol.asyncDispose`, `Symbol.dispose`, `close()`, `finalize()`, `dispose()`,
 * or calling the value itself. A web `ReadableStream` or its reader is cancelled, an
 * `AbortController` aborted, and a web `Worker` terminated. Streams, servers, child processes and the like are
 * waited for until what was written has arrived and they are shut. `destroy()` and
 * `end()` are never guessed at, since on some objects they delete data: pass
 * `() => client.end()`. Nor is `finalize()` called on a promise-like object.
 */
export type Closeable =
  | AsyncDisposable
  | Disposable
  | { close(): unknown }
  | { close: (callback: (error?: unknown) => void) => unknown }
  | { finalize(): unknown }
  | { dispose(): unknown }
  | (() => unknown)
  | { readonly locked: boolean; getReader(): unknown; cancel(): Promise<void> }
  | { readonly closed: Promise<unknown>; releaseLock(): void; cancel(): Promise<void> }
  | AbortController
  | (EventTarget & { terminate(): unknown; postMessage(message: never): unknown });

/** What can be closed without waiting: a {@linkcode Closeable} whose way of closing gives no promise. */
export type SyncCloseable =
  | Disposable
  | (
    & { [Symbol.asyncDispose]?: never }
    & (
      | { close(): NotPromise }
      | { finalize(): NotPromise }
      | { dispose(): NotPromise }
      | (() => NotPromise)
      | AbortController
      | (EventTarget & { terminate(): NotPromise; postMessage(message: never): unknown })
    )
  );

/** Methods that end some objects, but delete data or break a pool on others. */
const CANDIDATES = ["release", "quit", "end", "terminate", "cancel", "destroy", "shutdown", "stop", "unsubscribe"];

type Members = Record<PropertyKey, unknown>;

function asMethod(member: unknown): Method | undefined {
  return typeof member === "function" ? member as Method : undefined;
}

/** The method by which a value closes, if it has one. */
export function findCloser(value: unknown): Method | undefined {
  if (value === null || value === undefined) return undefined;
  const members = value as Members;
  return asMethod(members[Symbol.asyncDispose]) ?? asMethod(members[Symbol.dispose]) ?? findNamedCloser(members) ??
    findCanceller(value);
}

// On a promise-like object, such as a process of zx, `finalize()` settles the promise and closes nothing.
function findNamedCloser(value: Members): Method | undefined {
  return asMethod(value.close) ?? asMethod(!isThenable(value) && value.finalize) ??
    asMethod(value.dispose) ?? findSyncWebCloser(value);
}

function callItself(this: unknown): unknown {
  return (this as () => unknown)();
}

// A function that can be destroyed, as knex, is a client. Calling it would close nothing.
function isCleanupFunction(value: unknown): boolean {
  return typeof value === "function" && !("destroy" in value) && !("end" in value);
}

/** Names the methods that might close a value, for a message. It recommends none, since the wrong one does harm. */
export function describeCandidates(value: unknown): string | undefined {
  const names = CANDIDATES.filter((name) => asMethod((value as Members | undefined)?.[name]));
  if (names.length === 0) return undefined;
  return `it has ${names.map((name) => `${name}()`).join(", ")}, but none is called on a guess`;
}

/** The value's own way of closing, to be called on it. Throws `NotCloseableError` if there is none. */
export function closerOf(value: unknown): Method {
  return findCloser(value) ?? closerOfFunction(value);
}

/** The same, leaving out `Symbol.asyncDispose`. */
export function syncCloserOf(value: unknown): Method {
  const members: Members = Object(value);
  return asMethod(members[Symbol.dispose]) ?? findNamedCloser(members) ?? closerOfFunction(value);
}

function closerOfFunction(value: unknown): Method {
  if (isCleanupFunction(value)) return callItself;
  const reasons = ["it has no dispose symbol, close(), finalize() or dispose()", describeCandidates(value)];
  throw new NotCloseableError(
    `Cannot close ${show(value)}: ${reasons.filter(Boolean).join("; ")}; pass a function that closes it`,
  );
}

/** Whether `tryClose`, `closeAll` and `Scope` know how to close this value. */
export function isCloseable(value: unknown): value is Closeable {
  return findCloser(value) !== undefined || isCleanupFunction(value);
}
