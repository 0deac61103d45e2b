export { BufferPool, type BufferPoolOptions, type BufferPoolStats } from "./buffer_pool.ts";
export { KeyedPool, type KeyedPoolOptions } from "./keyed_pool.ts";
export { type FreeListStats, ObjectPool, type ObjectPoolOptions } from "./object_pool.ts";
export { Pool } from "./pool.ts";
export { SharedPool, type SharedPoolOptions } from "./shared_pool.ts";
export type { ShrinkOptions, ShrinkPreset } from "./shrink.ts";
export type {
  BasePoolOptions,
  DestroyReason,
  IdleResource,
  PoolLease,
  PoolOptions,
  PoolSettings,
  PoolStats,
} from "./types.ts";
