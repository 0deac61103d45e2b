/** Bounds on a wait. They end the wait, never the work that others share. */
export interface WaitOptions {
  /** Rejects the wait with `signal.reason`. */
  signal?: AbortSignal | undefined;
  /** Milliseconds until `TimeoutError`. 0 does not wait; `Infinity` never gives up. */
  timeout?: number | undefined;
}

/** Options for taking a lease without waiting. */
export interface TryOptions {
  /** What the lease is for. Shown in other callers' errors and in leak reports. */
  purpose?: string | undefined;
}

/** Options for waiting for a lease. */
export interface AcquireOptions extends WaitOptions, TryOptions {}

/** Where a caller stands in the queue. */
export interface PriorityOptions {
  /** Any finite number. Higher goes first, and equals in order of arrival. Default: 0. */
  priority?: number | undefined;
}

/** Where errors go that have no caller to reject. */
export interface ReportOptions {
  /** Receives each such error. Default: `console.error`. */
  onError?: ((error: unknown) => unknown) | undefined;
}

/** What becomes of a result that nobody will receive. */
export interface LateOptions<T = unknown> {
  // Typed as a method, so that a callback may name a narrower type than `T`.
  /**
   * Receives each such result, so that it can be closed. A lease of this package is released instead, and does not come
   * here. A failure goes to `onError`.
   */
  onLate?: { onLate(value: T): unknown }["onLate"] | undefined;
}

/** Options that every owner takes. */
export interface OwnerOptions extends ReportOptions {
  /** Identifies the owner in errors and leak reports. */
  name?: string | undefined;
}

/** Something held, until `release()` or the end of its `using` block. */
export interface Lease<T = void> extends Disposable {
  /** The thing held. Throws `ReleasedError` once the lease has ended. */
  readonly value: T;
  /** Whether the lease has ended. */
  readonly released: boolean;
  /** Ends the lease. A second call does nothing, so it cannot touch the next holder. */
  release(): void;
}

/**
 * Whatever is not a promise.
 *
 * @internal
 */
export type NotPromise = void | null | boolean | number | bigint | string | symbol | (object & { then?: never });

/**
 * A function that is not known to return a promise. `Then` is inferred only from one that does, so that a function
 * whose result is `unknown`, or a type parameter, is accepted.
 *
 * @internal
 */
export type SyncFunction<Args extends unknown[], Then> =
  & (((...args: Args) => { then: Then }) | ((...args: Args) => unknown))
  & ([Then] extends [undefined] ? unknown : "must be synchronous");
