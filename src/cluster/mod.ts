/**
 * Keeps calls away from backends that fail. A `CircuitBreaker` refuses calls while one backend is down. A `Cluster`
 * spreads calls over several nodes, and fails over between them. A `RangeRouter` sends each key to the node that owns
 * its range.
 *
 * @example
 * ```ts
 * import { CircuitBreaker, CircuitOpenError } from "@leasehold/leasehold/cluster";
 *
 * const breaker = new CircuitBreaker({ name: "prices" });
 *
 * try {
 *   const response = await breaker.run(() => fetch("data:,42"));
 *   console.log(await response.text());
 * } catch (error) {
 *   if (!(error instanceof CircuitOpenError)) throw error;
 *   console.log(`Try again in ${error.retryAfter} ms`);
 * }
 * ```
 *
 * ```text
 * Output:
 * 42
 * ```
 *
 * @module
 */
export {
  CircuitBreaker,
  type CircuitBreakerOptions,
  type CircuitLease,
  type CircuitState,
  type CircuitStats,
} from "./breaker/circuit_breaker.ts";
export { Cluster } from "./failover/cluster.ts";
export type { FailureRateOptions } from "./breaker/failure_rate.ts";
export { RangeRouter, type RangeRouterOptions } from "./router/range_router.ts";
export type { Route } from "./router/route_cache.ts";
export type * from "./types.ts";

// What these throw and take, so that a program needs no second entry.
export {
  CircuitOpenError,
  ClosedError,
  LeaseholdError,
  NoNodeError,
  NotFoundError,
  QueueFullError,
  ReleasedError,
  TimeoutError,
} from "../core/errors.ts";
export type { AcquireOptions, Lease, OwnerOptions, ReportOptions, TryOptions, WaitOptions } from "../core/types.ts";
export type { Backoff } from "../core/retry/backoff.ts";
export type { Attempt, RetryEvent, RetryOptions } from "../core/retry/retry.ts";
