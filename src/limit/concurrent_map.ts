import {
  badOption,
  checkBoolean,
  checkCallbacks,
  checkFunction,
  checkLimit,
  checkSpelling,
  checkWait,
} from "../core/options/checks.ts";
import type { LateOptions, ReportOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { isIterable } from "./item_source.ts";
import { Mapping } from "./mapping.ts";

/** Options for {@linkcode concurrentMap}. Only `limit` is required. */
export interface ConcurrentMapOptions<R = unknown> extends ReportOptions, LateOptions<R> {
  /** How many calls run at once. At most twice as many items are read and not yet given out. */
  limit: number;
  /** Whether results come in the order of the items, or as they are ready. Default: true. */
  ordered?: boolean | undefined;
  /** Aborts the running calls, and makes the loop throw `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/**
 * Calls `fn` for each item, `limit` at a time, and gives the results to a `for await` loop. It reads only a bounded
 * number of items ahead, so the source may be endless.
 *
 * If a call fails, the signal aborts or you leave the loop, it aborts the running calls, waits for them, and closes the
 * source. The loop throws the first failure, and any others go to `onError`. A result that never reaches the loop is
 * released if it is a lease, and otherwise goes to `onLate`.
 *
 * @param items Any iterable or async iterable.
 * @param fn Gets an item, and a signal that aborts if the loop ends early.
 * @returns The results in the order of the items, or with `ordered: false` as they are ready.
 *
 * @example
 * ```ts
 * import { concurrentMap } from "@leasehold/leasehold";
 *
 * async function download(url: string, signal: AbortSignal): Promise<string> {
 *   const response = await fetch(url, { signal });
 *   return await response.text();
 * }
 *
 * for await (const page of concurrentMap(["data:,one", "data:,two"], download, { limit: 8 })) console.log(page);
 * ```
 *
 * ```text
 * Output:
 * one
 * two
 * ```
 */
export function concurrentMap<T, R>(
  items: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: ConcurrentMapOptions<R>,
): AsyncIterableIterator<R> & AsyncDisposable {
  const action = "map concurrently";
  if (!isIterable(items)) throw badOption(action, "items", "iterable", items);
  checkFunction(action, "fn", fn);
  checkWait(action, options);
  checkSpelling(action, options, { concurrency: "limit" });
  warnOfUnknown(action, options, ["limit", "ordered", "signal", "onError", "onLate"]);
  checkCallbacks(action, options, "onError", "onLate");
  const { limit, ordered = true, signal, onError, onLate } = options;
  checkLimit(action, "limit", limit, 1);
  checkBoolean(action, "ordered", ordered);
  return iterate(new Mapping(items, fn, { limit, ordered, signal, onError, onLate }));
}

/** A generator alone would put a `return` off until the `next` that is under way has its result. */
function iterate<T, R>(mapping: Mapping<T, R>): AsyncIterableIterator<R> & AsyncDisposable {
  const results = mapping.results();
  let started = false;
  const next = () => {
    started = true;
    return results.next();
  };
  const leave = () => {
    mapping.leave();
    // A generator that has not started runs none of its code on `return`, and so would not close the source.
    if (!started) next();
  };
  return {
    next,
    return(value) {
      leave();
      return results.return(value);
    },
    throw(error) {
      leave();
      return results.throw(error);
    },
    [Symbol.asyncIterator]() {
      return this;
    },
    async [Symbol.asyncDispose]() {
      leave();
      await results.return(undefined);
    },
  };
}
