import { isAsyncFunction, isThenable, notify, type OnError } from "../core/callbacks.ts";
import { NotCloseableError } from "../core/errors.ts";
import { show } from "../core/text.ts";
import { closeFully, type Method } from "./close_fully.ts";

/**
 * Anything that can be closed. The first that applies is used:
 * `Symbol.asyncDispose`, `Symbol.dispose`, `close()`, `finalize()`, `dispose()`,
 * or calling the value itself. Streams, servers, child processes and the like are
 * waited for until what was written has arrived and they are shut. `destroy()` and
 * `end()` are never guessed at, since on some objects they delete data: pass
 * `() => client.end()`.
 */
export type Closeable =
  | AsyncDisposable
  | Disposable
  | { close(): unknown }
  | { finalize(): unknown }
  | { dispose(): unknown }
  | (() => unknown);

/** Methods that end some objects, but delete data or break a pool on others. */
const CANDIDATES = ["release", "quit", "end", "terminate", "cancel", "destroy", "shutdown", "stop", "unsubscribe"];

type Members = Record<PropertyKey, unknown>;

function asMethod(member: unknown): Method | undefined {
  return typeof member === "function" ? member as Method : undefined;
}

/** The method by which a value closes, if it has one. */
export function findCloser(value: unknown): Method | undefined {
  if (value === null || value === undefined) return undefined;
  return asMethod((value as Members)[Symbol.asyncDispose]) ?? findSyncCloser(value as Members);
}

function findSyncCloser(value: Members): Method | undefined {
  return asMethod(value[Symbol.dispose]) ?? asMethod(value.close) ?? asMethod(value.finalize) ??
    asMethod(value.dispose);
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
function syncCloserOf(value: unknown): Method {
  return findSyncCloser(Object(value)) ?? closerOfFunction(value);
}

function closerOfFunction(value: unknown): Method {
  if (isCleanupFunction(value)) return callItself;
  const reasons = ["it has no dispose symbol, close(), finalize() or dispose()", describeCandidates(value)];
  throw new NotCloseableError(
    `Cannot close ${show(value)}: ${reasons.filter(Boolean).join("; ")}; pass a function that closes it`,
  );
}

/** Whether a value's only dispose method is the asynchronous one. */
function closesOnlyAsynchronously(value: unknown): boolean {
  return Symbol.asyncDispose in Object(value) && !(Symbol.dispose in Object(value));
}

/** Closes `value` now, or throws. What is known to close asynchronously is left open. */
export function closeSync(value: unknown, onError?: OnError): void {
  if (!closesOnlyAsynchronously(value)) {
    const result = syncCloserOf(value).call(value);
    if (!isThenable(result)) return;
    notify(onError, () => result);
  }
  throw new NotCloseableError(`Cannot close ${show(value)} synchronously: it closes asynchronously`);
}

/**
 * Closes `value` for a process that is exiting. What is known to be asynchronous is not begun: half of it, such as the
 * opening of a file to be rewritten, may be worse than none.
 */
export function closeIfSync(value: unknown, onError: OnError): void {
  if (closesOnlyAsynchronously(value) || isAsyncFunction(value)) return;
  const close = syncCloserOf(value);
  if (!isAsyncFunction(close)) notify(onError, () => close.call(value));
}

/** Whether `tryClose`, `closeAll` and `Scope` know how to close this value. */
export function isCloseable(value: unknown): value is Closeable {
  return findCloser(value) !== undefined || isCleanupFunction(value);
}

/**
 * Closes a value of unknown type. Rejects with `NotCloseableError` if it is not
 * {@linkcode Closeable}, and with the value's own error if closing fails.
 *
 * @example
 * ```ts
 * import { NotCloseableError, tryClose } from "@leasehold/leasehold";
 * import { assertRejects } from "@std/assert";
 *
 * await tryClose(new BroadcastChannel("news"));
 * await assertRejects(() => tryClose(42), NotCloseableError);
 * ```
 */
export async function tryClose(value: unknown): Promise<void> {
  await closeFully(value, closerOf(value));
}
