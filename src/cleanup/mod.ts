/**
 * Closes whatever a program has opened: servers, streams, clients and plain functions. One failure does not leave the
 * rest open, and no error is lost.
 *
 * ```ts
 * import { closeAll, flattenErrors } from "@leasehold/leasehold/cleanup";
 *
 * const database = { close: () => console.log("database closed") };
 * const cache = { close: () => Promise.reject(new Error("cache is unreachable")) };
 * const stopServer = () => console.log("server stopped");
 *
 * try {
 *   await closeAll([database, cache, stopServer], { order: "reverse", timeout: 5000 });
 * } catch (error) {
 *   for (const failure of flattenErrors(error)) console.log(String(failure));
 * }
 * ```
 *
 * ```text
 * Output:
 * server stopped
 * database closed
 * Error: cache is unreachable
 * ```
 *
 * - {@linkcode closeAll} closes a list of resources, and {@linkcode tryClose} closes one value of unknown type.
 * - {@linkcode closerFn} and {@linkcode finalizerFn} wrap a cleanup function for `await using` and `using`.
 * - A {@linkcode Scope} collects cleanup steps as you open things, and runs them newest first.
 * - A {@linkcode SyncScope} does the same without waiting, and a {@linkcode Replaceable} holds one resource at a time.
 * - {@linkcode listen} adds an event listener that can be closed.
 * - {@linkcode holdUntilSent} keeps a resource open until an HTTP response has been sent.
 * - A {@linkcode Transaction} rolls back at the end of its block, unless it was committed.
 *
 * Everything here is also exported by the root entry, `@leasehold/leasehold`.
 *
 * @module
 */
export { closeAll, type CloseAllOptions, closeAllSync, type CloseAllSyncOptions, tryClose } from "./close_all.ts";
export { type Closeable, isCloseable, type SyncCloseable } from "./closeable.ts";
export { type Closer, closerFn, type Finalizer, finalizerFn, NoopCloser } from "./closers.ts";
export type { ScopeOptions } from "./cleanup_stack.ts";
export { holdUntilSent } from "./hold_until_sent.ts";
export { listen, type ListenOptions } from "./listen.ts";
export { Replaceable } from "./replaceable.ts";
export { Scope } from "./scope.ts";
export { SyncScope } from "./sync_scope.ts";
export { Transaction, type TransactionOptions, type TransactionState } from "./transaction.ts";
export type { StepOptions } from "./step.ts";

// What these throw and take, so that a program needs no second entry.
export { ClosedError, InUseError, LeaseholdError, NotCloseableError, TimeoutError } from "../core/errors.ts";
export type { OwnerOptions, ReportOptions, WaitOptions } from "../core/types.ts";
export { flattenErrors } from "../core/aggregate.ts";
export type { Backoff } from "../core/retry/backoff.ts";
export type { RetryEvent, RetryOptions } from "../core/retry/retry.ts";
