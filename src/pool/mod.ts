export { BufferPool, type BufferPoolOptions, type BufferPoolStats } from "./free_list/buffer_pool.ts";
export { KeyedPool, type KeyedPoolOptions } from "./exclusive/keyed_pool.ts";
export { type FreeListStats, ObjectPool, type ObjectPoolOptions } from "./free_list/object_pool.ts";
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
