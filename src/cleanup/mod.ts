/**
 * Closes whatever a program has opened: servers, streams, clients and plain functions. `closeAll` closes a list, goes
 * on after a failure, and reports every error. A `Scope` collects cleanup steps as the work goes, and runs them newest
 * first. A `Transaction` undoes its steps unless it is committed.
 *
 * @example
 * ```ts
 * import { closeAll, Scope } from "@leasehold/leasehold/cleanup";
 *
 * await using scope = new Scope();
 * const timer = setInterval(() => console.log("still working"), 1000);
 * scope.defer(() => clearInterval(timer));
 *
 * const { port1, port2 } = new MessageChannel();
 * await closeAll([port1, port2]);
 * ```
 *
 * @module
 */
export { closeAll, type CloseAllOptions, closeAllSync, type CloseAllSyncOptions } from "./close_all.ts";
export { type Closeable, isCloseable, tryClose } from "./closeable.ts";
export { type Closer, closerFn, type Finalizer, finalizerFn, NoopCloser } from "./closers.ts";
export type { ScopeOptions } from "./cleanup_stack.ts";
export { Scope } from "./scope.ts";
export { Transaction, type TransactionOptions, type TransactionState } from "./transaction.ts";
export type { StepOptions } from "./step.ts";

// What these throw and take, so that a program needs no second entry.
export { ClosedError, InUseError, LeaseholdError, NotCloseableError, TimeoutError } from "../core/errors.ts";
export type { OwnerOptions, ReportOptions, WaitOptions } from "../core/types.ts";
export { flattenErrors } from "../core/aggregate.ts";
export type { Backoff } from "../core/retry/backoff.ts";
export type { RetryEvent, RetryOptions } from "../core/retry/retry.ts";
