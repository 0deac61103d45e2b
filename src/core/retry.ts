import { type Backoff, exponentialBackoff } from "./backoff.ts";
import { ask } from "./callbacks.ts";
import { beginWait, checkCallbacks, checkDuration, checkFunction, checkLimit, checkOptions } from "./checks.ts";
import { sleep, timeoutError, within } from "./race.ts";
import type { ReportOptions, WaitOptions } from "./types.ts";

/** When, and how often, to try again. */
export interface RetryOptions {
  /** Calls in all, the first included. Default: 3. */
  maxAttempts?: number;
  /** The pause after each failure. Default: `exponentialBackoff()`. */
  backoff?: Backoff;
  /** Whether an error is worth another attempt. Default: all are. */
  isRetriable?: (error: unknown) => boolean;
  /** Milliseconds after which one attempt is aborted and fails with `TimeoutError`. */
  attemptTimeout?: number;
}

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
  checkCallbacks(action, options, "backoff", "isRetriable");
}

/** An owner's options with those of one call, which are checked, laid over them. */
export function mergeRetry(action: string, base: RetryOptions | undefined, own: RetryOptions = {}): RetryOptions {
  checkRetry(action, own, "retry");
  return { ...base, ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)) };
}

/**
 * Calls `fn` until it succeeds, and otherwise rejects with its last error.
 * `signal` and `timeout` cover all attempts and the pauses between them.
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
 */
export async function retry<T>(
  fn: (attempt: Attempt) => T | PromiseLike<T>,
  options: RetryOptions & WaitOptions & ReportOptions = {},
): Promise<T> {
  checkFunction("retry", "fn", fn);
  checkRetry("retry", options);
  checkCallbacks("retry", options, "onError");
  beginWait("retry", options);
  return await retryLoop("finish", fn, options);
}

/** `retry` for checked options. `action` is what a timeout says could not be done. */
export async function retryLoop<T>(
  action: string,
  fn: (attempt: Attempt) => T | PromiseLike<T>,
  options: RetryOptions & WaitOptions & ReportOptions,
): Promise<T> {
  const { maxAttempts = 3, isRetriable, attemptTimeout, onError } = options;
  let attempt = 0;
  let lastError: unknown;
  const loop = async (overall: AbortSignal | undefined): Promise<T> => {
    while (true) {
      overall?.throwIfAborted();
      attempt++;
      try {
        return await within((signal) => fn({ attempt, signal }), {
          signal: overall,
          timeout: attemptTimeout,
          expired: (timeout) => timeoutError(action, timeout, `attempt ${attempt} took too long`, lastError),
          onError,
        });
      } catch (error) {
        overall?.throwIfAborted();
        if (attempt >= maxAttempts) throw error;
        if (isRetriable && !ask(onError, "isRetriable", () => isRetriable(error), false)) throw error;
        lastError = error;
      }
      const { backoff = exponentialBackoff() } = options;
      const pause = ask(onError, "backoff", () => checkDuration("retry", "backoff()", backoff(attempt, lastError)), -1);
      if (pause < 0) throw lastError;
      // Even a pause of 0 goes through a timer, or endless failures would starve the timeout.
      await sleep(pause, overall);
    }
  };
  if (options.timeout === undefined) return await loop(options.signal);
  return await within(loop, {
    signal: options.signal,
    timeout: options.timeout,
    onError,
    expired: (timeout) => timeoutError(action, timeout, `gave up at attempt ${attempt}`, lastError),
  });
}
