import type { Lease, OwnerOptions, TryOptions } from "../core/types.ts";

/** Tells how much room is left, in bytes. `systemProbe` of the "/system" entry gives one. */
export interface SpaceProbe {
  /** Needed for `minFreeMemory`. */
  freeMemory?(): number | PromiseLike<number>;
  /** Needed for `minFreeDisk`. */
  freeDisk?(): number | PromiseLike<number>;
}

/** Options for {@linkcode GarbageCollector}. Sizes are in bytes. */
export interface GarbageCollectorOptions extends OwnerOptions {
  /** The budget for the sum of every `memorySize`. */
  maxMemory?: number | undefined;
  /** The budget for the sum of every `diskSize`. */
  maxDisk?: number | undefined;
  /** The memory that the probe should find free. */
  minFreeMemory?: number | undefined;
  /** The disk space that the probe should find free. */
  minFreeDisk?: number | undefined;
  /** Asked at the start of each collection. */
  probe?: SpaceProbe | undefined;
  /** Milliseconds between collections in the background. Default: there are none, and you call `collect`. */
  interval?: number | undefined;
  /** Milliseconds that a collection waits for one `close`, size or probe. Default: 5,000. */
  hookTimeout?: number | undefined;
}

/** Bytes, or a function that is asked for them at each collection. 0 exempts a resource; unknown does not. */
export type ResourceSize<T> = number | undefined | ((value: T) => number | undefined | PromiseLike<number | undefined>);

/** Options for {@linkcode GarbageCollector.register}. */
export interface RegisterOptions<T> {
  /** Frees the resource, or throws `InUseError` to keep it. Default: closes it, if it is a closeable object. */
  close?: ((value: T) => unknown) | undefined;
  /** The memory that it takes. Default: unknown. */
  memorySize?: ResourceSize<T> | undefined;
  /** The disk space that it takes. Default: unknown. */
  diskSize?: ResourceSize<T> | undefined;
}

/** A registered resource, which may be collected whenever nobody holds it. */
export interface CachedResource<T> {
  /** Keeps it from eviction until the lease ends. Holders share it. Gives `undefined` if it is closed or closing. */
  tryAcquire(options?: TryOptions): Lease<T> | undefined;
  /** Whether it has a holder. */
  readonly inUse: boolean;
  /** The `performance.now()` of its last acquire or release, or else of its registration. */
  readonly lastUsed: number;
}

/** What a collection did. */
export interface CollectResult {
  /** Resources closed. */
  collected: number;
  /** The sum of their known memory sizes. */
  freedMemory: number;
  /** The sum of their known disk sizes. */
  freedDisk: number;
  /** Whether no shortage is left. */
  satisfied: boolean;
}

/** A snapshot of a {@linkcode GarbageCollector}. */
export interface GarbageCollectorStats {
  /** Resources registered. */
  size: number;
  /** Those that have a holder. */
  inUse: number;
  /** The sum of their known memory sizes. */
  memory: number;
  /** The sum of their known disk sizes. */
  disk: number;
  /** Resources closed by collections, in total. */
  collected: number;
}
