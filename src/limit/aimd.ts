import { checkNumber, checkOptions } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { type LimitAlgorithm, type LimitBounds, resolveBounds } from "./algorithm.ts";

/** Options for {@linkcode aimd}. */
export interface AimdOptions extends LimitBounds {
  /** What a drop multiplies the limit by. Default: 0.9. */
  backoffRatio?: number | undefined;
}

/**
 * Additive increase, multiplicative decrease. The limit grows by one when a call
 * made at the limit succeeds, so once per round trip, and shrinks on a drop. It
 * ignores latency, so it needs calls that report overload.
 *
 * @example
 * ```ts
 * import { aimd, Limiter } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const limiter = new Limiter({ limit: aimd({ initial: 20 }) });
 * (await limiter.acquire()).drop();
 * assertEquals(limiter.limit, 18);
 * ```
 */
export function aimd(options: AimdOptions = {}): LimitAlgorithm {
  const action = "create aimd";
  const { backoffRatio = 0.9 } = checkOptions(action, options);
  warnOfUnknown(action, options, ["initial", "min", "max", "backoffRatio"]);
  checkNumber(action, "backoffRatio", backoffRatio, "above 0 and below 1", (n) => n > 0 && n < 1);
  const { initial, clamp } = resolveBounds(action, options, 10);
  let limit = initial;
  return {
    get limit() {
      return limit;
    },
    update({ inFlight, dropped }) {
      if (dropped) limit = clamp(limit * backoffRatio);
      else if (inFlight >= limit) limit = clamp(limit + 1);
    },
  };
}
