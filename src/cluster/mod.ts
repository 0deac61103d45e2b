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
