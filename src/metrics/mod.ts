/**
 * OpenTelemetry metrics for pools, limits and anything else that has a `stats()` method.
 *
 * {@linkcode observe} reports how many resources are in use, how many callers are waiting, how many have timed out, and
 * so on. It reads the figures only when metrics are collected. This entry does not import OpenTelemetry: you pass it a
 * `Meter`.
 *
 * @example
 * ```ts
 * import { observe } from "@leasehold/leasehold/metrics";
 * import { Pool } from "@leasehold/leasehold/pool";
 * import { metrics } from "@opentelemetry/api";
 *
 * await using pool = new Pool({ create: () => ({}) });
 *
 * // Reports leasehold.in_use, leasehold.waiting and the rest until the end of the block.
 * using _reporting = observe(metrics.getMeter("shop"), pool, { owner: "orders" });
 * ```
 *
 * @module
 */
export { type MeterLike, observe, type ObserveOptions } from "./observe.ts";
