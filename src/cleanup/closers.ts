import { noop, promised } from "../core/callbacks.ts";
import { checkFunction } from "../core/options/checks.ts";
import { closeSync } from "./closeable.ts";

/** Asynchronous cleanup, for `await using`. */
export interface Closer extends AsyncDisposable {
  /** Runs the cleanup the first time. Every call waits for that run and shares its outcome. */
  close(): Promise<void>;
}

/** Synchronous cleanup, for `using`. */
export interface Finalizer extends Disposable {
  /** Runs the cleanup the first time, and does nothing after that. */
  finalize(): void;
  /** The same as `finalize()`. */
  close(): void;
}

/**
 * Turns a function, sync or async, into something `await using` can close.
 *
 * @example
 * ```ts
 * import { closerFn } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * let flushes = 0;
 * {
 *   await using log = closerFn(() => flushes++);
 *   await log.close();
 * }
 * assertEquals(flushes, 1);
 * ```
 *
 * @param fn The cleanup. It is called at most once, with no arguments.
 * @returns A closer whose every `close()` waits for that one call, and shares its outcome.
 */
export function closerFn(fn: () => unknown): Closer {
  checkFunction("create closer", "fn", fn);
  let outcome: Promise<void> | undefined;
  const close = () => {
    if (outcome) return outcome;
    // The promise exists before `fn` runs, because `fn` may call back in here.
    let settleWith!: (result: Promise<unknown>) => void;
    outcome = new Promise((resolve) => {
      settleWith = resolve;
    }).then(noop);
    settleWith(promised(fn));
    return outcome;
  };
  return { close, [Symbol.asyncDispose]: close };
}

/**
 * Turns a synchronous function into something `using` can close. If it returns a
 * promise, closing throws `NotCloseableError`: that is a job for `closerFn`.
 *
 * @example
 * ```ts
 * import { finalizerFn } from "@leasehold/leasehold";
 *
 * const timer = setInterval(() => console.log("tick"), 1000);
 * using ticking = finalizerFn(() => clearInterval(timer));
 * ```
 *
 * @param fn The cleanup. It is called at most once, with no arguments.
 * @returns An object that calls `fn` at the end of its `using` block, or earlier through `finalize()`.
 */
export function finalizerFn(fn: () => unknown): Finalizer {
  checkFunction("create finalizer", "fn", fn);
  let done = false;
  const finalize = () => {
    if (done) return;
    done = true;
    closeSync(() => fn());
  };
  return { finalize, close: finalize, [Symbol.dispose]: finalize };
}

/** Closes nothing, and counts how often it was asked to: a default value, or a test double. */
export class NoopCloser implements Disposable {
  /** How many times it has been closed. */
  calls = 0;

  /** Adds one to `calls`. */
  close(): void {
    this.calls++;
  }

  /** The same as `close()`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
