import { settle } from "../core/callbacks.ts";
import { addWatcher, announceEnd, type EndWatcher, WATCH_END } from "../core/close/end_watchers.ts";
import { checkFunction } from "../core/options/checks.ts";
import type { SyncFunction } from "../core/types.ts";
import { madeRecorder } from "../core/lease/made.ts";
import { refusePromise } from "./close_sync.ts";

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
  let hasEnded = false;
  let watchers: EndWatcher | undefined;

  function close(): Promise<void> {
    if (outcome) return outcome;
    // The promise exists before `fn` runs, because `fn` may call back in here.
    let succeed!: () => void;
    let fail!: (error: unknown) => void;
    outcome = new Promise((resolve, reject) => {
      succeed = resolve;
      fail = reject;
    });
    settle(fn, () => {
      hasEnded = true;
      announceEnd(watchers);
      succeed();
    }, fail);
    return outcome;
  }

  function watch(this: Closer, watcher: EndWatcher): void {
    // A copy that was given another dispose method has more to do.
    if (this[Symbol.asyncDispose] !== close) return;
    if (hasEnded) watcher.leave();
    else watchers = addWatcher(watchers, watcher);
  }

  const closer = { close, [Symbol.asyncDispose]: close, [WATCH_END]: watch };
  madeRecorder()?.(closer, "closer", () => outcome ? undefined : []);
  return closer;
}

/**
 * Turns a synchronous function into something `using` can close. One that returns a
 * promise is a type error, and closing it throws `NotCloseableError`: that is a job for `closerFn`.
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
export function finalizerFn<Then = undefined>(fn: SyncFunction<[], Then>): Finalizer {
  return makeFinalizer(checkFunction("create finalizer", "fn", fn), "finalizer");
}

/** `label` is what a report of leaks calls it. */
export function makeFinalizer(fn: () => unknown, label: string): Finalizer {
  let done = false;
  let watchers: EndWatcher | undefined;

  function finalize(): void {
    if (done) return;
    done = true;
    announceEnd(watchers);
    refusePromise(fn, fn());
  }

  function watch(this: Finalizer, watcher: EndWatcher): void {
    // A copy that was given another dispose method has more to do.
    if (this[Symbol.dispose] !== finalize || Symbol.asyncDispose in this) return;
    if (done) watcher.leave();
    else watchers = addWatcher(watchers, watcher);
  }

  const finalizer = { finalize, close: finalize, [Symbol.dispose]: finalize, [WATCH_END]: watch };
  madeRecorder()?.(finalizer, label, () => done ? undefined : []);
  return finalizer;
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
