/**
 * Takes back what nobody has come for. A `ResourceStore` makes a resource for a caller to claim, and cleans it up if
 * the claim never comes. A `GarbageCollector` evicts cached resources that are not in use when space runs short.
 *
 * @example
 * ```ts
 * import { ResourceStore } from "@leasehold/leasehold/reclaim";
 *
 * await using reports = new ResourceStore<string>({ timeout: 60_000 });
 *
 * const report = await reports.claim("request 17", ({ scope }) => {
 *   scope.defer(() => console.log("removed, since nobody took it"));
 *   return "42 orders";
 * });
 * console.log(report);
 * ```
 *
 * @module
 */
export { GarbageCollector, type ResourceTracker } from "./garbage_collector.ts";
export { type MakeContext, ResourceStore, type ResourceStoreOptions } from "./resource_store.ts";
export type * from "./types.ts";

// What these throw and take, so that a program needs no second entry.
export {
  AlreadyExistsError,
  ClosedError,
  InUseError,
  LeaseholdError,
  NotCloseableError,
  NotFoundError,
  ReleasedError,
  TimeoutError,
} from "../core/errors.ts";
export type { Lease, OwnerOptions, ReportOptions, TryOptions, WaitOptions } from "../core/types.ts";
export type { Closeable } from "../cleanup/closeable.ts";
