/**
 * Reuses what is costly to make. A `Pool` lends each resource, such as a connection, to one holder at a time, and a
 * `KeyedPool` does so for each key. A `SharedPool` lends each resource to several holders at once. `ObjectPool` and
 * `BufferPool` recycle plain objects and bytes, and never wait.
 *
 * @example
 * ```ts
 * import { Pool } from "@leasehold/leasehold/pool";
 *
 * const connect = () => ({ query: (sql: string) => `rows of ${sql}`, close: () => console.log("closed") });
 * await using pool = new Pool({ create: connect, max: 4, idleTimeout: 60_000 });
 *
 * using connection = await pool.acquire({ purpose: "report", timeout: 1000 });
 * console.log(connection.value.query("select 1"));
 * ```
 *
 * @module
 */
export { BufferPool, type BufferPoolOptions, type BufferPoolStats } from "./free_list/buffer_pool.ts";
export { KeyedPool, type KeyedPoolOptions } from "./exclusive/keyed_pool.ts";
export type { FreeListStats } from "./free_list/free_list.ts";
export { ObjectPool, type ObjectPoolOptions } from "./free_list/object_pool.ts";
export { Pool } from "./exclusive/pool.ts";
export { SharedPool, type SharedPoolOptions } from "./shared/shared_pool.ts";
export type { ShrinkOptions, ShrinkPreset } from "./free_list/shrink.ts";
export type {
  BasePoolOptions,
  DestroyReason,
  IdleResource,
  PoolLease,
  PoolOptions,
  PoolSettings,
  PoolStats,
} from "./types.ts";

// What these throw and take, so that a program needs no second entry.
export {
  ClosedError,
  LeakError,
  LeaseholdError,
  NotCloseableError,
  QueueFullError,
  ReleasedError,
  TimeoutError,
} from "../core/errors.ts";
export type {
  AcquireOptions,
  Lease,
  OwnerOptions,
  PriorityOptions,
  ReportOptions,
  TryOptions,
  WaitOptions,
} from "../core/types.ts";
export type { Backoff } from "../core/retry/backoff.ts";
export type { RetryEvent, RetryOptions } from "../core/retry/retry.ts";
