import type { RetryOptions } from "../core/retry/retry.ts";
import type { Lease, OwnerOptions } from "../core/types.ts";

/** Why a pool destroys a resource. */
export type DestroyReason =
  | "closed"
  | "cleared"
  | "invalidated"
  | "broken"
  | "abandoned"
  | "failed-validation"
  | "failed-activation"
  | "failed-reset"
  | "idle-timeout"
  | "max-lifetime"
  | "max-uses"
  | "evicted"
  | "surplus"
  | "late";

/** The options that every pool of asynchronous resources has. */
export interface BasePoolOptions<T> extends OwnerOptions {
  /**
   * Closes a resource. By default, a closeable object is closed and any other value is left alone. If such a value
   * looks as if it needs closing, `onError` is told once.
   */
  destroy?: ((value: T, reason: DestroyReason) => unknown) | undefined;
  /** Checks a resource. It fails by throwing, or by giving a falsy value other than `undefined`. */
  validate?: ((value: T, signal: AbortSignal) => unknown) | undefined;
  /** The `timeout` of an acquire that gives none. Default: 30,000. */
  acquireTimeout?: number | undefined;
  /** Milliseconds after which a create is aborted. A late result is destroyed. Default: 30,000. */
  createTimeout?: number | undefined;
  /** Milliseconds that any other hook may take. Default: 5,000. */
  hookTimeout?: number | undefined;
}

/** The options that {@linkcode Pool.configure} can change. */
export interface PoolSettings extends Pick<BasePoolOptions<never>, "acquireTimeout" | "createTimeout" | "hookTimeout"> {
  /** How many resources to keep, lent or idle. They are made in the background. Default: 0. */
  min?: number | undefined;
  /** How many to keep idle, as far as `max` allows. Default: 0. */
  minIdle?: number | undefined;
  /** The most idle resources to keep. One that comes back beyond that is destroyed. Default: `max`. */
  maxIdle?: number | undefined;
  /** Which idle resource is lent: the last returned (`"lifo"`, the default) or the first. */
  order?: "lifo" | "fifo" | undefined;
  /** How many callers may wait for a holder. The next gets `QueueFullError`. Default: no limit. */
  maxWaiting?: number | undefined;
  /** Milliseconds after which an idle resource is destroyed, down to `min` and `minIdle`. */
  idleTimeout?: number | undefined;
  /** The age at which a resource is not lent again, in milliseconds. Each gets a random one, up to 10% less. */
  maxLifetime?: number | undefined;
  /** How many times a resource is lent before it is destroyed. Default: no limit. */
  maxUses?: number | undefined;
  /** Milliseconds between rounds of `evict` and idle validation. Default: 30,000, or a shorter timeout. */
  checkInterval?: number | undefined;
}

/** What `evict` is told about an idle resource. */
export interface IdleResource<T> {
  /** The resource. */
  value: T;
  /** Milliseconds since it was created. */
  age: number;
  /** Milliseconds since it was last used. */
  idleFor: number;
  /** How many times it has been lent. */
  useCount: number;
}

/** Options for {@linkcode Pool}. Only `create` is required. */
export interface PoolOptions<T> extends BasePoolOptions<T>, PoolSettings {
  /** Makes a resource. The signal aborts at `createTimeout`, or when the pool closes. */
  create: (signal: AbortSignal) => T | PromiseLike<T>;
  /** The most resources at once, counting those being created or destroyed. It may be `Infinity`. Default: 10. */
  max?: number | undefined;
  /** When to call `validate`. Default: `["acquire"]`, which skips a resource straight from `create`. */
  validateOn?: readonly ("create" | "acquire" | "release" | "idle")[] | undefined;
  /** Prepares a resource before each loan. `useCount` includes this one. */
  activate?: ((value: T, info: { useCount: number }) => unknown) | undefined;
  /** Tidies a resource after each loan, before anyone else gets it. */
  reset?: ((value: T) => unknown) | undefined;
  /** Whether an error out of `run` means that the resource must be destroyed. */
  isBroken?: ((error: unknown) => boolean) | undefined;
  /** How many extra resources to start whenever a caller has to wait for a new one. */
  warmUp?: ((stats: PoolStats) => number) | undefined;
  /** Tries again if a create, or its validation, fails while somebody is waiting. Default: one attempt. */
  createRetry?: RetryOptions | undefined;
  /** Asked about each idle resource every `checkInterval`; `true` destroys it. */
  evict?: ((resource: IdleResource<T>, stats: PoolStats) => boolean) | undefined;
  /** Reports a lease held for `after` milliseconds as a `LeakError`; `reclaim` also destroys its resource. */
  abandoned?: { after: number; reclaim?: boolean | undefined } | undefined;
}

/** One resource, lent to one holder. Each way of ending the lease does nothing once it has ended. */
export interface PoolLease<T> extends Lease<T> {
  /** Milliseconds since the resource was created. */
  readonly age: number;
  /** Milliseconds for which the resource had gone unused when it was lent. */
  readonly idleFor: number;
  /** How many times the resource has been lent, this time included. */
  readonly useCount: number;
  /** Ends the lease, and has the resource destroyed instead of reused. */
  destroy(): void;
  /** Ends the lease, and takes the resource out of the pool for good. Throws `ReleasedError` if it has ended. */
  hijack(): T;
  /** Ends the lease without counting it as a use: the resource keeps its idle age and use count. */
  releaseUnused(): void;
  /** Says that the holder is still at work, which puts off the report of the `abandoned` option. */
  touch(): void;
}

/** A snapshot of a pool: current counts, then totals since it was made. */
export interface PoolStats {
  /** The most resources allowed. */
  max: number;
  /** Resources in any state, those in a hook included. */
  size: number;
  /** Resources ready to be lent. */
  idle: number;
  /** Resources lent. */
  inUse: number;
  /** Resources being created. */
  creating: number;
  /** Resources being destroyed. */
  destroying: number;
  /** Callers waiting. */
  waiting: number;
  /** The largest `size` so far. */
  peak: number;
  /** Leases granted. */
  acquired: number;
  /** Acquires that had to wait, however the wait ended. */
  waited: number;
  /** Milliseconds that those waits took, added up. */
  waitTime: number;
  /** Waits that timed out. */
  timedOut: number;
  /** Waits that were aborted. */
  aborted: number;
  /** Resources that `create` returned. */
  created: number;
  /** Calls of `create` that failed or timed out. */
  createFailed: number;
  /** Resources handed to `destroy`. */
  destroyed: number;
  /** Calls of `validate` that failed or timed out. */
  failedValidation: number;
}
