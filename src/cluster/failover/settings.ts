import {
  checkCallbacks,
  checkChoice,
  checkDuration,
  checkInterval,
  checkLimit,
  checkMethods,
  checkOptions,
} from "../../core/options/checks.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../../core/options/unknown_options.ts";
import { checkOwnersRetry } from "../../core/retry/retry.ts";
import type { Strategy } from "../../core/select.ts";
import { CircuitBreaker } from "../breaker/circuit_breaker.ts";
import type { ClusterOptions } from "../types.ts";
import type { EliminationLimits } from "./track_record.ts";

/** The options of a cluster that have defaults, with those filled in. */
export interface Settings {
  readonly checkInterval: number;
  readonly checkTimeout: number;
  readonly eliminateAfter: EliminationLimits;
  readonly strategy: Strategy;
}

/** Checks the options, other than those of the list of nodes. */
export function readSettings<T>(action: string, options: ClusterOptions<T>): Settings {
  const { pool, retry = {}, breaker, eliminateAfter = {} } = options;
  const { select = "round-robin", checkInterval: interval = 30_000, checkTimeout = 5000 } = options;
  checkMethods(action, "pool", pool, "a KeyedPool or a SharedPool", "acquire", "run", "remove", "close");
  checkCallbacks(action, options, "check", "isNodeFailure", "onStateChange", "onCircuitChange");
  warnOfUnknown(action, options, [
    ...OWNER_OPTIONS,
    "pool",
    "nodes",
    "refreshInterval",
    "select",
    "check",
    "checkInterval",
    "checkTimeout",
    "isNodeFailure",
    "retry",
    "breaker",
    "eliminateAfter",
    "onStateChange",
    "onCircuitChange",
  ]);
  checkOwnersRetry(action, retry, "retry");
  // A breaker is made only to check its options now, since the first node may be discovered much later.
  if (breaker !== undefined) new CircuitBreaker(checkOptions(action, breaker, "breaker"));
  const { failures = Infinity, duration = Infinity } = checkOptions(action, eliminateAfter, "eliminateAfter");
  warnOfUnknown(`${action}, in "eliminateAfter"`, eliminateAfter, ["failures", "duration"]);
  return {
    checkInterval: checkInterval(action, "checkInterval", interval),
    checkTimeout: checkInterval(action, "checkTimeout", checkTimeout),
    eliminateAfter: {
      failures: checkLimit(action, "eliminateAfter.failures", failures, 1),
      duration: checkDuration(action, "eliminateAfter.duration", duration),
    },
    strategy: checkChoice(action, "select", select, ["round-robin", "ordered", "random", "least-busy"] as const),
  };
}
