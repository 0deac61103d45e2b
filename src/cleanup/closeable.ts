import { isThenable, notify, type OnError } from "../core/callbacks.ts";
import { NotCloseableError } from "../core/errors.ts";
import { show } from "../core/text.ts";

/**
 * Anything that can be closed. The first that applies is used:
 * `Symbol.asyncDispose`, `Symbol.dispose`, `close()`, `finalize()`, `dispose()`,
 * or calling the value itself. `destroy()` and `end()` are never guessed at,
 * since on some objects they delete data: pass `() => socket.end()`.
 */
export type Closeable =
  | AsyncDisposable
  | Disposable
  | { close(): unknown }
  | { finalize(): unknown }
  | { dispose(): unknown }
  | (() => unknown);

function findCloser(value: unknown, sync?: boolean): (() => unknown) | undefined {
  const keys = [Symbol.asyncDispose, Symbol.dispose, "close", "finalize", "dispose"];
  for (let i = sync ? 1 : 0; i < keys.length; i++) {
    const method = (value as Record<PropertyKey, unknown> | undefined)?.[keys[i]!];
    if (typeof method === "function") return () => method.call(value);
  }
  return typeof value === "function" ? () => value() : undefined;
}

/** The function that closes `value`. Throws `NotCloseableError` if there is none. */
export function closerOf(value: unknown, sync?: boolean): () => unknown {
  const close = findCloser(value, sync);
  if (close) return close;
  throw new NotCloseableError(
    `Cannot close ${show(value)}: it is no function, and has no dispose symbol, close(), finalize() or dispose()`,
  );
}

/** Closes `value` now, or throws. What is known to close asynchronously is left open. */
export function closeSync(value: unknown, onError?: OnError): void {
  const object = Object(value);
  if (!(Symbol.asyncDispose in object) || Symbol.dispose in object) {
    const result = closerOf(value, true)();
    if (!isThenable(result)) return;
    notify(onError, () => result);
  }
  throw new NotCloseableError(`Cannot close ${show(value)} synchronously: it closes asynchronously`);
}

/** Whether `tryClose`, `closeAll` and `Scope` know how to close this value. */
export function isCloseable(value: unknown): value is Closeable {
  return findCloser(value) !== undefined;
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
  await closerOf(value)();
}

/** How an owner closes a value that came with no instructions. A function is for its holder to call, so it is left. */
export function closeObject(value: unknown): unknown {
  return typeof value === "object" ? findCloser(value)?.() : undefined;
}
