import { isAbortEcho, onAbort } from "../core/abort.ts";
import { noop, notify, report, settle } from "../core/callbacks.ts";
import {
  badOption,
  checkBoolean,
  checkCallbacks,
  checkFunction,
  checkLimit,
  checkSpelling,
  checkWait,
} from "../core/checks.ts";
import { ClosedError } from "../core/errors.ts";
import { List } from "../core/list.ts";
import type { ReportOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/unknown_options.ts";

/** Options for {@linkcode concurrentMap}. Only `limit` is required. */
export interface ConcurrentMapOptions extends ReportOptions {
  /** How many calls run at once. At most twice as many items are read and not yet given out. */
  limit: number;
  /** Whether results come in the order of the items, or as they are ready. Default: true. */
  ordered?: boolean;
  /** Aborts the running calls, and makes the loop throw `signal.reason`. */
  signal?: AbortSignal;
}

interface Result<R> {
  prev: Result<R> | undefined;
  next: Result<R> | undefined;
  ready: boolean;
  value: R | undefined;
}

/**
 * Maps items through `fn`, `limit` at a time, reading only a bounded way ahead. A
 * failure, an abort or leaving the loop aborts the running calls, waits for them and
 * closes the source. The loop throws the first failure; any others go to `onError`.
 *
 * @example
 * ```ts
 * import { concurrentMap } from "@leasehold/leasehold";
 * import { readFile } from "node:fs/promises";
 *
 * const files = concurrentMap(["README.md", "LICENSE"], (path, signal) => readFile(path, { signal }), { limit: 8 });
 * for await (const bytes of files) console.log(bytes.length);
 * ```
 */
export function concurrentMap<T, R>(
  items: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: ConcurrentMapOptions,
): AsyncIterableIterator<R> {
  const action = "map concurrently";
  const source = Object(items);
  if (!source[Symbol.asyncIterator] && !source[Symbol.iterator]) throw badOption(action, "items", "iterable", items);
  checkFunction(action, "fn", fn);
  checkWait(action, options);
  checkSpelling(action, options, { concurrency: "limit" });
  warnOfUnknown(action, options, ["limit", "ordered", "signal", "onError"]);
  checkCallbacks(action, options, "onError");
  const { limit, ordered = true, signal, onError } = options;
  checkLimit(action, "limit", limit, 1);
  checkBoolean(action, "ordered", ordered);
  const open = () => (source[Symbol.asyncIterator] ?? source[Symbol.iterator]).call(items);
  const leaving = { interrupt: noop };
  const results = mapped(open, fn, { limit, ordered, signal, onError }, leaving);
  const finish = results.return.bind(results);
  // A generator would put this off until a `next` that is under way has its result.
  results.return = (value) => (leaving.interrupt(), finish(value));
  return results;
}

async function* mapped<T, R>(
  open: () => Iterator<T> | AsyncIterator<T>,
  fn: (item: T, signal: AbortSignal) => R | PromiseLike<R>,
  { limit, ordered, signal, onError }: ConcurrentMapOptions,
  leaving: { interrupt(): void },
): AsyncGenerator<R> {
  const source = open();
  const controller = new AbortController();
  /** In the order in which they are to be given out. */
  const results = new List<Result<R>>();
  let running = 0;
  /** Items that have been read, and not given out. */
  let ahead = 0;
  let reading = false, exhausted = false, filling = false, stopped = false;
  /** The first failure, until the loop has been told. */
  let failure: { error: unknown } | undefined;
  let waiting: (() => void) | undefined;
  const change = () => new Promise<void>((resolve) => waiting = resolve);
  const wake = () => {
    waiting?.();
    // Node looks into each call of `resolve` after the first, which would double an item's time.
    waiting = undefined;
  };

  const stop = (reason: unknown) => {
    stopped = true;
    controller.abort(reason);
    wake();
  };
  const fail = (error: unknown) => {
    if (!stopped) {
      failure = { error };
      stop(new ClosedError("Cannot go on: another item has failed", { cause: error }));
    } else if (!isAbortEcho(error, controller.signal.reason)) report(onError, error);
  };
  const end = () => {
    running--;
    fill();
    if (stopped || results.first?.ready) wake();
  };
  const failed = (error: unknown) => {
    fail(error);
    end();
  };
  const start = (item: T) => {
    const result: Result<R> = { prev: undefined, next: undefined, ready: false, value: undefined };
    running++;
    ahead++;
    if (ordered) results.push(result);
    settle(() => fn(item, controller.signal), (value) => {
      result.ready = !stopped;
      result.value = value;
      if (!ordered) results.push(result);
      end();
    }, failed);
  };
  const read = () => source.next();
  const received = (next: IteratorResult<T>) => {
    if (typeof next !== "object" || !next) {
      return broke(badOption("map concurrently", "next()", "an iterator result", next));
    }
    reading = false;
    if (next.done) {
      exhausted = true;
      wake();
    } else if (!stopped) start(next.value);
    fill();
  };
  const broke = (error: unknown) => {
    [reading, exhausted] = [false, true];
    fail(error);
  };
  const fill = () => {
    if (filling) return;
    filling = true;
    while (!stopped && !exhausted && !reading && running < limit && ahead < 2 * limit) {
      reading = true;
      settle(read, received, broke);
    }
    filling = false;
  };

  const leave = () => {
    if (running > 0 || !exhausted) stop(new ClosedError("Cannot go on: the loop over the results has ended"));
  };
  leaving.interrupt = leave;
  const unsubscribe = onAbort(signal, stop);
  try {
    for (fill(); !exhausted || ahead > 0 || stopped;) {
      const result = results.first;
      // What was finished before a failure is still given out.
      if (result?.ready && !signal?.aborted) {
        results.remove(result);
        ahead--;
        fill();
        yield result.value as R;
      } else if (stopped) {
        if (!failure && !signal?.aborted) return;
        const { error } = failure ?? { error: signal!.reason };
        failure = undefined;
        throw error;
      } else await change();
    }
  } finally {
    unsubscribe();
    leave();
    while (running > 0) await change();
    if (failure) report(onError, failure.error);
    // A source that is in the middle of a read closes only after that, which may be never.
    if (reading) notify(onError, () => source.return?.());
    else if (!exhausted) {
      await new Promise<void>((done) =>
        settle<unknown>(() => source.return?.(), () => done(), (error) => done(report(onError, error)))
      );
    }
  }
}
