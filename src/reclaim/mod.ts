/**
 * Cleanup for resources that have no block whose end could close them.
 *
 * - {@linkcode ResourceStore} keeps the result of slow work for a client that timed out and will retry. The work is
 * done once, and is undone if nobody comes back for it.
 * - {@linkcode GarbageCollector} keeps a cache within a budget of memory or disk space. It evicts the least recently
 * used entries first, and never one that is in use.
 *
 * @example
 * ```ts
 * import { type MakeContext, ResourceStore } from "@leasehold/leasehold/reclaim";
 *
 * await using reports = new ResourceStore<string>({ timeout: 60_000 });
 *
 * function makeReport({ scope }: MakeContext): Promise<string> {
 *   console.log("making the report");
 *   scope.defer(() => console.log("removed, since nobody claimed it"));
 *   return new Promise((resolve) => setTimeout(resolve, 10, "42 orders"));
 * }
 *
 * const request = reports.claim("request 17", makeReport);
 * const retry = reports.claim("request 17", makeReport); // Joins the work that is under way.
 * console.log(await request, "and", await retry);
 * ```
 *
 * ```text
 * Output:
 * making the report
 * 42 orders and 42 orders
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
