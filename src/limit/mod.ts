/**
 * Locks and concurrency limits for async code.
 *
 * `Promise.all` starts everything at once, and leaves the rest running when one call fails. These let a few calls run
 * while the others wait, and every wait can take a timeout or an `AbortSignal`.
 *
 * - {@linkcode Mutex}, {@linkcode KeyedMutex} and {@linkcode RWLock} are locks that a `using` block releases.
 * - {@linkcode Semaphore} limits a number of calls, or an amount such as memory.
 * - {@linkcode Limiter} sheds load, and can adapt its limit to a backend with {@linkcode aimd} or {@linkcode vegas}.
 * - {@linkcode TaskGroup} and {@linkcode concurrentMap} run tasks concurrently, and cancel the rest when one fails.
 *
 * @example
 * ```ts
 * import { Semaphore } from "@leasehold/leasehold/limit";
 *
 * await using downloads = new Semaphore(2);
 *
 * async function download(url: string): Promise<string> {
 *   using _slot = await downloads.acquire({ timeout: 5000 });
 *   const response = await fetch(url);
 *   return await response.text();
 * }
 *
 * const pages = await Promise.all(["data:,one", "data:,two", "data:,three"].map(download));
 * console.log(pages.join(" "));
 * ```
 *
 * ```text
 * Output:
 * one two three
 * ```
 *
 * @module
 */
export { aimd, type AimdOptions } from "./aimd.ts";
export type { LimitAlgorithm, LimitBounds, LimitSample } from "./algorithm.ts";
export { concurrentMap, type ConcurrentMapOptions } from "./concurrent_map.ts";
export { KeyedMutex } from "./keyed_mutex.ts";
export { Limiter, type LimiterOptions, type Permit } from "./limiter.ts";
export { Mutex } from "./mutex.ts";
export { RWLock } from "./rw_lock.ts";
export { Semaphore, type WeightOptions } from "./semaphore.ts";
export { TaskGroup, type TaskGroupOptions } from "./task_group.ts";
export type { LimitStats, LockOptions } from "./types.ts";
export { vegas } from "./vegas.ts";
export type { WindowOptions } from "./window.ts";

// What these throw and take, so that a program needs no second entry.
export { ClosedError, LeaseholdError, QueueFullError, ReleasedError, TimeoutError } from "../core/errors.ts";
export type {
  AcquireOptions,
  LateOptions,
  Lease,
  OwnerOptions,
  PriorityOptions,
  ReportOptions,
  TryOptions,
  WaitOptions,
} from "../core/types.ts";
