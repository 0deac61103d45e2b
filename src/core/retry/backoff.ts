import { checkDuration, checkNumber, checkOptions } from "../options/checks.ts";
import { warnOfUnknown } from "../options/unknown_options.ts";

/**
 * Gives the pause in milliseconds after failed attempt number `attempt`, counted
 * from 1. A constant pause is `() => 500`.
 */
export type Backoff = (attempt: number, error: unknown) => number;

/** Options for {@linkcode exponentialBackoff}. */
export interface ExponentialBackoffOptions {
  /** The first pause, in milliseconds. Default: 100. */
  initial?: number | undefined;
  /** Where growth stops, before jitter. Default: 5,000. */
  max?: number | undefined;
  /** Each pause is this many times the last. Default: 2. */
  factor?: number | undefined;
  /** The largest random change to a pause, up or down, as a fraction. Default: 0.2. */
  jitter?: number | undefined;
}

/**
 * Pauses that grow, with jitter so that clients who failed together do not come
 * back together. Jitter also applies at `max`, so a pause may exceed it.
 *
 * @example
 * ```ts
 * import { exponentialBackoff } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const backoff = exponentialBackoff({ initial: 100, max: 300, jitter: 0 });
 * assertEquals([1, 2, 3].map((attempt) => backoff(attempt, null)), [100, 200, 300]);
 * ```
 *
 * @returns A function to pass as the `backoff` option of `retry`.
 */
export function exponentialBackoff(options: ExponentialBackoffOptions = {}): Backoff {
  const action = "create backoff";
  const { initial = 100, max = 5000, factor = 2, jitter = 0.2 } = checkOptions(action, options);
  warnOfUnknown(action, options, ["initial", "max", "factor", "jitter"]);
  checkDuration(action, "initial", initial);
  checkDuration(action, "max", max);
  checkNumber(action, "factor", factor, "a finite number, 1 or more", (n) => n >= 1 && n < Infinity);
  checkNumber(action, "jitter", jitter, "from 0 to 1", (n) => n >= 0 && n <= 1);
  return (attempt) => {
    const pause = Math.min(max, initial * factor ** (attempt - 1));
    const jittered = pause * (1 + jitter * (2 * Math.random() - 1));
    // The power can overflow, and 0 * Infinity is NaN: with an `initial` of 0, or a jitter that cancels an endless pause.
    return Number.isNaN(jittered) ? 0 : jittered;
  };
}
