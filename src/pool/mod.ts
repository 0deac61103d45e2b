/**
 * Pools for connections, workers, objects and buffers.
 *
 * Opening a connection for every request is slow, and too many at once overload the server. A pool keeps a limited
 * number open and lends them out. With `using`, each goes back at the end of the block, even if the block throws.
 *
 * - {@linkcode Pool} lends each resource to one holder at a time, with timeouts, health checks and idle eviction.
 * - {@linkcode KeyedPool} keeps a pool for each host or tenant, under one total.
 * - {@linkcode SharedPool} lends each resource, such as an HTTP/2 session, to many holders at once.
 * - {@linkcode ObjectPool} and {@linkcode BufferPool} reuse plain objects and byte arrays, and never wait.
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
 * ```text
 * Output:
 * rows of select 1
 * closed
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
