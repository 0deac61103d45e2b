/**
 * Keeps track of what is in use, so that nothing is closed or handed out again too soon. For example, a service that is
 * told to stop should turn new requests away, and wait for those that it has accepted:
 *
 * ```ts
 * import { CancellableLifetime } from "@leasehold/leasehold/lifetime";
 * import { setTimeout as sleep } from "node:timers/promises";
 *
 * const requests = new CancellableLifetime({ name: "requests" });
 *
 * async function handle(path: string): Promise<void> {
 *   using checkout = requests.tryCheckout(path);
 *   if (!checkout) {
 *     console.log(`503 ${path}`);
 *     return;
 *   }
 *   await sleep(10); // The work.
 *   console.log(`200 ${path}`);
 * }
 *
 * const accepted = handle("/report");
 * const drained = requests.cancel({ timeout: 5000 });
 * const refused = handle("/orders");
 *
 * await drained;
 * console.log("safe to close the database");
 * await Promise.all([accepted, refused]);
 * ```
 *
 * ```text
 * Output:
 * 503 /orders
 * 200 /report
 * safe to close the database
 * ```
 *
 * - A {@linkcode CancellableLifetime} refuses new work once it is cancelled, and waits for the work in progress.
 * - An {@linkcode IDPool} hands out small numbers, and reuses them.
 * - A {@linkcode NumberedRegistry} keeps values by ID, and lends each to one holder at a time.
 * - A {@linkcode RefCounted} makes a value for its first holder, and destroys it after the last.
 * - {@linkcode leaseOf} and {@linkcode asyncLeaseOf} make a lease of a value and its cleanup.
 *
 * Everything here is also exported by the root entry, `@leasehold/leasehold`.
 *
 * @module
 */
export { asyncLeaseOf } from "./async_lease_of.ts";
export { CancellableLifetime, type CancellableLifetimeOptions } from "./cancellable_lifetime.ts";
export { IDPool } from "./id_pool.ts";
export { leaseOf } from "./lease_of.ts";
export {
  type NumberedEntry,
  type NumberedLease,
  NumberedRegistry,
  type NumberedRegistryStats,
} from "./numbered_registry.ts";
export { RefCounted, type RefCountedOptions } from "./ref_counted.ts";
export type { AsyncLease } from "../core/lease/async_loan.ts";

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
export type { AcquireOptions, Lease, OwnerOptions, ReportOptions, TryOptions, WaitOptions } from "../core/types.ts";
