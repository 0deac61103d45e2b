import { beginWait, checkCallbacks, checkDuration, checkFunction } from "../options/checks.ts";
import { timeoutError, within } from "../abort/race.ts";
import type { LateOptions, ReportOptions } from "../types.ts";

/** Options for {@linkcode withTimeout}. */
export interface WithTimeoutOptions<T = unknown> extends ReportOptions, LateOptions<T> {
  /** Ends the wait early, with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/**
 * Runs `fn` with a signal that aborts after `timeout` milliseconds, and rejects
 * with `TimeoutError` at that moment even if `fn` takes no notice. If `fn` later
 * fails for a reason other than the abort, that error goes to `onError`. If it
 * later gives a lease, that is released, and any other result goes to `onLate`.
 *
 * @example
 * ```ts
 * import { TimeoutError, withTimeout } from "@leasehold/leasehold";
 * import { assertRejects } from "@std/assert";
 *
 * await assertRejects(() => withTimeout(10, () => new Promise(() => {})), TimeoutError);
 * ```
 *
 * @param timeout How many milliseconds to wait.
 * @param fn The work. It should stop when its signal aborts.
 * @returns The result of `fn`, if that comes in time.
 * @throws {TimeoutError} If the time runs out first.
 */
export async function withTimeout<T>(
  timeout: number,
  fn: (signal: AbortSignal) => T | PromiseLike<T>,
  options: WithTimeoutOptions<T> = {},
): Promise<T> {
  const action = "run with a timeout";
  checkDuration(action, "timeout", timeout);
  checkFunction(action, "fn", fn);
  beginWait(action, options);
  checkCallbacks(action, options, "onError", "onLate");
  const { signal, onError, onLate } = options;
  return await within(fn, { signal, onError, onLate, timeout, expired: () => timeoutError("finish", timeout) });
}
