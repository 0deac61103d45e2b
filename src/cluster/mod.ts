export {
  CircuitBreaker,
  type CircuitBreakerOptions,
  type CircuitLease,
  type CircuitState,
  type CircuitStats,
} from "./circuit_breaker.ts";
export { Cluster } from "./cluster.ts";
export type { FailureRateOptions } from "./failure_rate.ts";
export { RangeRouter, type RangeRouterOptions } from "./range_router.ts";
export type { Route } from "./route_cache.ts";
export type * from "./types.ts";
