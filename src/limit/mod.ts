/**
 * Limits how much runs at once. `Mutex`, `KeyedMutex`, `RWLock` and `Semaphore` are locks for a `using` block. A
 * `Limiter` can adapt its limit to a backend. `TaskGroup` and `concurrentMap` run tasks side by side, and cancel the
 * rest when one fails.
 *
 * @example
 * ```ts
 * import { Semaphore } from "@leasehold/leasehold/limit";
 *
 * await using downloads = new Semaphore(2);
 *
 * async function download(url: string): Promise<string> {
 *   using _permit = await downloads.acquire({ timeout: 5000 });
 *   const response = await fetch(url);
 *   return await response.text();
 * }
 *
 * console.log(await Promise.all(["data:,a", "data:,b", "data:,c"].map(download)));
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
