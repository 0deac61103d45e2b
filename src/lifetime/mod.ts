/**
 * Keeps track of what is in use. A `CancellableLifetime` refuses new work once it is cancelled, and waits for the work
 * in progress. An `IDPool` hands out small numbers and reuses them. A `NumberedRegistry` keeps values by number, and
 * lends each to one holder at a time.
 *
 * @example
 * ```ts
 * import { CancellableLifetime, IDPool } from "@leasehold/leasehold/lifetime";
 *
 * const workers = new IDPool();
 * await using jobs = new CancellableLifetime(); // Its close waits for every job.
 *
 * using job = jobs.checkout("resize photos");
 * using worker = workers.lease();
 * console.log(`worker ${worker.value} is busy`);
 * ```
 *
 * @module
 */
export { CancellableLifetime, type CancellableLifetimeOptions } from "./cancellable_lifetime.ts";
export { IDPool } from "./id_pool.ts";
export {
  type NumberedEntry,
  type NumberedLease,
  NumberedRegistry,
  type NumberedRegistryStats,
} from "./numbered_registry.ts";

// What these throw and take, so that a program needs no second entry.
export {
  AlreadyExistsError,
  ClosedError,
  InUseError,
  LeaseholdError,
  NotFoundError,
  ReleasedError,
  TimeoutError,
} from "../core/errors.ts";
export type { AcquireOptions, Lease, OwnerOptions, ReportOptions, TryOptions, WaitOptions } from "../core/types.ts";
