import { type Backoff, exponentialBackoff } from "./backoff.ts";
import { ask, noop, notify, promised, report } from "../callbacks.ts";
import { isCancellation } from "../abort/cancellation.ts";
import { beginWait, checkDuration, checkFunction, checkLimit, checkOptions } from "../options/checks.ts";
import { sleep, timeoutError, within } from "../abort/race.ts";
import type { LateOptions, ReportOptions, WaitOptions } from "../types.ts";
import { warnOfUnknown } from "../options/unknown_options.ts";

/** When, and how often, to try again. */
export interface RetryOptions {
  /** Calls in all, the first included. Default: 3. */
  maxAttempts?: number | undefined;
  /** The pause after each failure. Default: `exponentialBackoff()`. */
  backoff?: Backoff | undefined;
  /** Whether an error is worth another attempt. Default: all are, except cancellations. */
  isRetriable?: ((error: unknown) => boolean) | undefined;
  /** Milliseconds after which one attempt is aborted and fails with `TimeoutError`. */
  attemptTimeout?: number | undefined;
  /** Told of each failure that will be tried again, before the pause. It is not waited for. */
  onRetry?: ((event: RetryEvent) => unknown) | undefined;
}

/** A failed attempt that is about to be followed by another. */
export interface RetryEvent {
  /** Which call failed, from 1. */
  attempt: number;
  /** What it threw. */
  error: unknown;
  /** Milliseconds until the next. */
  delay: number;
}

const RETRY_OPTIONS = ["maxAttempts", "backoff", "isRetriable", "attemptTimeout", "onRetry"] as const;

const LOOP_OPTIONS = /* @__PURE__ */ ["signal", "timeout", "onError", "onLate"].concat(
  RETRY_OPTIONS,
) as (keyof LoopOptions<unknown>)[];

/** What a retried function is told. */
export interface Attempt {
  /** Which call this is, from 1. */
  attempt: number;
  /** Aborts when this attempt is given up on. */
  signal: AbortSignal;
}

export function checkRetry(action: string, options: RetryOptions, name?: string): void {
  const { maxAttempts = 3, attemptTimeout = Infinity } = checkOptions(action, options, name);
  checkLimit(action, "maxAttempts", maxAttempts, 1);
  checkDuration(action, "attemptTimeout", attemptTimeout);
  // Here and in `retry`, `checkCallbacks` would slow a call that succeeds at once by about a third on Node.
  if (options.backoff !== undefined) checkFunction(action, "backoff", options.backoff);
  if (options.isRetriable !== undefined) checkFunction(action, "isRetriable", options.isRetriable);
  if (options.onRetry !== undefined) checkFunction(action, "onRetry", options.onRetry);
}

/** For the retry options inside a constructor's. */
export function checkOwnersRetry(action: string, options: RetryOptions, name: string): void {
  checkRetry(action, options, name);
  warnOfUnknown(`${action}, in "${name}"`, options, RETRY_OPTIONS);
}

/** An owner's options with those of one call, which are checked, laid over them. */
export function mergeRetry(action: string, base: RetryOptions | undefined, own: RetryOptions = {}): RetryOptions {
  checkRetry(action, own, "retry");
  return { ...base, ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)) };
}

/**
 * Calls `fn` until it succeeds, and otherwise rejects with its last error.
 * `signal` and `timeout` cover all attempts and the pauses between them. If an attempt
 * that was given up on gives a lease, that is released, and any other result goes to `onLate`.
 *
 * @example
 * ```ts
 * import { retry } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const answer = await retry(({ attempt }) => {
 *   if (attempt < 3) throw new Error("not yet");
 *   return 42;
 * }, { backoff: () => 1, timeout: 1000 });
 * assertEquals(answer, 42);
 * ```
 *
 * @param fn The work. It is given the number of the attempt, and a signal that aborts if the attempt is given up on.
 * @returns The result of the first attempt that succeeds.
 * @throws The last error of `fn`, a `TimeoutError` if `timeout` passes, or `signal.reason` if `signal` aborts.
 */
export function retry<T>(
  fn: (attempt: Attempt) => T | PromiseLike<T>,
  options: RetryOptions & WaitOptions & ReportOptions & LateOptions<T> = {},
): Promise<T> {
  try {
    checkFunction("retry", "fn", fn);
    checkRetry("retry", options);
    warnOfUnknown("retry", options, LOOP_OPTIONS);
    if (options.onError !== undefined) checkFunction("retry", "onError", options.onError);
    if (options.onLate !== undefined) checkFunction("retry", "onLate", options.onLate);
    beginWait("retry", options);
  } catch (error) {
    return Promise.reject(error);
  }
  return retryLoop("finish", fn, options);
}

type LoopOptions<T> = RetryOptions & WaitOptions & ReportOptions & LateOptions<T>;

/** How far a loop has got, for the message of a timeout. */
interface Progress {
  attempt: number;
  lastError: unknown;
}

/** `retry` for checked options. `action` is what a timeout says could not be done. */
export function retryLoop<T>(
  action: string,
  fn: (attempt: Attempt) => T | PromiseLike<T>,
  options: LoopOptions<T>,
): Promise<T> {
  const { signal, timeout, onError, onLate } = options;
  const progress: Progress = { attempt: 0, lastError: undefined };
  if (timeout === undefined) return loop(action, fn, options, signal, progress);
  const expired = () => timeoutError(action, timeout, `gave up at attempt ${progress.attempt}`, progress.lastError);
  return promised(() =>
    within((overall) => loop(action, fn, options, overall, progress), { signal, timeout, onError, onLate, expired })
  );
}

function isFailure(error: unknown): boolean {
  return !isCancellation(error);
}

/** Gives `undefined` if there is to be no further attempt. */
function pauseBeforeRetry(options: RetryOptions & ReportOptions, attempt: number, error: unknown): number | undefined {
  const { maxAttempts = 3, isRetriable = isFailure, onError } = options;
  if (attempt >= maxAttempts) return undefined;
  if (!ask(onError, "isRetriable", () => isRetriable(error), { fallback: false })) return undefined;
  const { backoff = exponentialBackoff() } = options;
  const checkedBackoff = () => checkDuration("retry", "backoff()", backoff(attempt, error));
  return ask(onError, "backoff", checkedBackoff, { fallback: undefined });
}

async function loop<T>(
  action: string,
  fn: (attempt: Attempt) => T | PromiseLike<T>,
  options: LoopOptions<T>,
  overall: AbortSignal | undefined,
  progress: Progress,
): Promise<T> {
  const { attemptTimeout, onError, onLate } = options;
  while (true) {
    overall?.throwIfAborted();
    progress.attempt++;
    const { attempt } = progress;
    try {
      return await within((signal) => fn({ attempt, signal }), {
        signal: overall,
        timeout: attemptTimeout,
        expired: (timeout) => timeoutError(action, timeout, `attempt ${attempt} took too long`, progress.lastError),
        onError,
        onLate,
      });
    } catch (error) {
      overall?.throwIfAborted();
      const pause = pauseBeforeRetry(options, attempt, error);
      if (pause === undefined) throw error;
      progress.lastError = error;
      notify(onError, () => options.onRetry?.({ attempt, error, delay: pause }));
      // Even a pause of 0 goes through a timer, or endless failures would starve the timeout.
      await sleep(pause, overall);
    }
  }
}

/**
 * Retries work whose result must not be dropped, such as a connection. `signal` stops the
 * retries, but the outcome is then that of the last attempt, which is waited for.
 */
export async function retryToTheEnd<T>(
  action: string,
  fn: () => Promise<T>,
  options: Omit<RetryOptions, "attemptTimeout"> & ReportOptions & { signal: AbortSignal },
): Promise<T> {
  const { signal } = options;
  let last: Promise<T> | undefined;
  const onError = (error: unknown) => {
    if (!signal.aborted) report(options.onError, error);
  };
  const attempt = () => {
    last = fn();
    // The loop is not shown the result, which it would drop after an abort.
    return last.then(noop);
  };
  try {
    await retryLoop(action, attempt, { ...options, onError });
  } catch (error) {
    if (!signal.aborted || !last) throw error;
  }
  return await last!;
}
