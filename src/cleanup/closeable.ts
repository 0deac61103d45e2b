import { onAbort } from "../core/abort.ts";
import { isThenable, notify, type OnError, report } from "../core/callbacks.ts";
import { NotCloseableError } from "../core/errors.ts";
import { raceTimeout, timeoutError } from "../core/race.ts";
import { show } from "../core/text.ts";
import { closeByShape } from "./shapes.ts";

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

type Methods = Record<PropertyKey, unknown> | undefined;

/** How long a close is waited for where the object's own way would not have waited at all. */
const PATIENCE = 10_000;

export type Method = (this: unknown) => unknown;

const isMethod = (value: unknown): value is Method => typeof value === "function";

function callItself(this: unknown): unknown {
  return (this as () => unknown)();
}

function findCloser(value: unknown, sync?: boolean): Method | undefined {
  const it = (value ?? 0) as Record<PropertyKey, unknown>;
  let method;
  if (
    !sync && isMethod(method = it[Symbol.asyncDispose]) || isMethod(method = it[Symbol.dispose]) ||
    isMethod(method = it.close) || isMethod(method = it.finalize) || isMethod(method = it.dispose)
  ) return method;
  // A function that can be destroyed, as knex, is a client. Calling it would close nothing.
  return isMethod(value) && !("destroy" in value || "end" in value) ? callItself : undefined;
}

/** The methods of a value that look as if they end it, but are never called on a guess. */
export function endingMethods(value: unknown): string[] {
  return ["quit", "end", "terminate", "cancel", "destroy"].filter((key) =>
    typeof (value as Methods)?.[key] === "function"
  );
}

/** The value's own way of closing, to be called on it. Throws `NotCloseableError` if there is none. */
export function closerOf(value: unknown, sync?: boolean): Method {
  const close = findCloser(value, sync);
  if (close) return close;
  const [method] = endingMethods(value);
  throw new NotCloseableError(
    `Cannot close ${show(value)}: it has no dispose symbol, close(), finalize() or dispose(); pass a function${
      method ? `, such as () => value.${method}()` : ""
    }`,
  );
}

/**
 * Closes a value so that what was written has arrived and it is shut, or else fails. `method` is its `closerOf`.
 * The result is a promise only if it has to wait.
 */
export function closeFully(value: unknown, method: Method, timeout?: number, onError?: OnError): unknown {
  const dispose = () => method.call(value);
  const shaped = closeByShape(value, dispose);
  if (!shaped && timeout === undefined) return dispose();
  const [done, force, unlimited] = shaped ?? [dispose()];
  return raceTimeout(done, {
    timeout: timeout ?? (unlimited ? Infinity : PATIENCE),
    expired: (timeout) => timeoutError(`close ${show(value)}`, timeout),
    onError,
  }, {
    // Without a timeout of the caller's, it is cut off no harder than by its own way.
    abort: () => force && notify(onError, timeout === undefined ? dispose : force),
  });
}

/** The same for a caller that keeps the time itself, and aborts `signal` when it has run out. */
export function closeUntil(value: unknown, method: Method, signal: AbortSignal, onError: OnError): unknown {
  const dispose = () => method.call(value);
  const [done, force] = closeByShape(value, dispose) ?? [dispose()];
  if (force) onAbort(signal, () => notify(onError, force));
  return done;
}

/** Closes `value` now, or throws. What is known to close asynchronously is left open. */
export function closeSync(value: unknown, onError?: OnError): void {
  const object = Object(value);
  if (!(Symbol.asyncDispose in object) || Symbol.dispose in object) {
    const result = closerOf(value, true).call(value);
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
  await closeFully(value, closerOf(value));
}

const warned = /* @__PURE__ */ new WeakSet<Owner>();

interface Owner {
  readonly label: string;
  readonly onError: OnError;
}

/**
 * How an owner closes a value that came without the `option` that says how. A function is for its holder to call, so
 * it is left. The owner is told once of something that looks as if it needed closing.
 */
export function closeUnasked(value: unknown, owner: Owner, option: string, timeout?: number): unknown {
  const dispose = typeof value === "object" ? findCloser(value) : undefined;
  if (dispose) return closeFully(value, dispose, timeout, owner.onError);
  const methods = endingMethods(value).map((method) => `${method}()`);
  if (methods.length === 0 || warned.has(owner)) return;
  warned.add(owner);
  const advice = `it has ${methods.join(", ")}, but none is called on a guess; give "${option}" a function that does`;
  report(owner.onError, new NotCloseableError(`Cannot close ${show(value)} of ${owner.label}: ${advice}`));
}
