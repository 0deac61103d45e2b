import { promised } from "../../core/callbacks.ts";
import {
  beginWait,
  checkAtMost,
  checkCount,
  checkFunction,
  checkLimit,
  checkPriority,
} from "../../core/options/checks.ts";
import { Drain } from "../../core/close/drain.ts";
import { leaseBatch } from "../../core/lease/loan.ts";
import type { AcquireOptions, PriorityOptions, WaitOptions } from "../../core/types.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { madeRecorder } from "../../core/lease/made.ts";
import type { PoolLease, PoolOptions, PoolSettings, PoolStats } from "../types.ts";
import { ACQUIRE, type Request, TRY_ACQUIRE } from "./callers.ts";
import { amend, checkSettings, poolOptionNames, resolveConfig } from "./config.ts";
import { Lender } from "./lender.ts";
import { runLent } from "./run.ts";
import { OWN_SLOTS } from "./slot_source.ts";

/**
 * A pool of costly resources, such as database connections, each lent to one holder at a time. Resources are created on
 * demand up to `max`. When all are in use, callers wait for their turn.
 *
 * @example
 * ```ts
 * import { Pool } from "@leasehold/leasehold";
 * import { open } from "node:fs/promises";
 *
 * await using files = new Pool({ create: () => open("README.md"), max: 4 });
 * using file = await files.acquire({ purpose: "measure it" });
 * const { size } = await file.value.stat();
 * ```
 */
export class Pool<T> implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #lender: Lender<T>;

  /** Makes a pool, and starts to fill it in the background if `min` or `minIdle` is set. */
  constructor(options: PoolOptions<T>) {
    const config = resolveConfig("create pool", options);
    warnOfUnknown("create pool", options, poolOptionNames());
    this.#drain = new Drain("pool", options, {
      stop: ({ refusal }) => this.#lender.clear(refusal),
      describe: () => this.#lender.describe(),
    });
    this.#lender = new Lender({
      label: this.#drain.label,
      drain: this.#drain,
      config,
      factory: (signal) => options.create(signal),
      slotsFor: () => OWN_SLOTS,
    });
    // Not at once: the factory may refer to the variable that this pool is about to be put in.
    if (config.min > 0 || config.minIdle > 0) queueMicrotask(() => this.#lender.dispatch());
    madeRecorder()?.(this, this.#drain.label, () => this.closed ? undefined : []);
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Waits for a resource. Callers are served by `priority`, and then in order of arrival. If `create` fails, this
   * rejects with its error. A caller who gives up does not cancel a create: the resource joins the pool.
   *
   * @returns A lease whose `value` is the resource. Declare it with `using`, or call `release()`.
   * @throws {TimeoutError} If the wait takes longer than `timeout`, which by default is `acquireTimeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(options?: AcquireOptions & PriorityOptions): Promise<PoolLease<T>> {
    return this.#acquire(ACQUIRE, options) as Promise<PoolLease<T>>;
  }

  /**
   * Acquires a resource without waiting for another holder. It does wait for a create or a hook.
   *
   * @returns A lease, or `undefined` if it would have to wait for a holder.
   */
  tryAcquire(options?: AcquireOptions): Promise<PoolLease<T> | undefined> {
    return this.#acquire(TRY_ACQUIRE, options);
  }

  /**
   * Acquires a resource as {@linkcode Pool.acquire} does, calls `fn`, and releases the resource however `fn` ends. If
   * `fn` throws an error for which `isBroken` returns true, the resource is destroyed instead.
   *
   * @param fn Gets the resource and its lease.
   * @returns What `fn` returns.
   */
  run<R>(
    fn: (value: T, lease: PoolLease<T>) => R | PromiseLike<R>,
    options?: AcquireOptions & PriorityOptions,
  ): Promise<R> {
    return promised(() => {
      checkFunction("run", "fn", fn);
      return runLent(this.acquire(options), fn, this.#lender.config.given);
    });
  }

  /** Lends every idle resource at once, for upkeep of your own. It runs neither `validate` nor `activate`. */
  acquireAllIdle(): PoolLease<T>[] & Disposable {
    this.#drain.assertOpen(this.#lender.action);
    return leaseBatch(this.#lender.lendAllIdle());
  }

  /**
   * Fills the pool ahead of demand, as at startup. Resolves once `count` resources exist, or rejects with the error of
   * `create`.
   *
   * @param count How many resources should exist. Default: `min`.
   * @throws {RangeError} If `count` is above `max` or `maxIdle`.
   */
  warm(count: number = this.#lender.config.min, options?: WaitOptions): Promise<void> {
    return promised(() => {
      const action = this.#begin("warm", options);
      const { max, maxIdle } = this.#lender.config;
      checkAtMost(action, "count", checkCount(action, "count", count, 0), "max", max);
      checkAtMost(action, "count", count, "maxIdle", maxIdle);
      return this.#lender.warm(count, options);
    });
  }

  /**
   * Makes sure that a resource is never lent again. It is destroyed at once if it is idle, and otherwise when it comes
   * back.
   *
   * @returns Whether the resource belonged to the pool.
   */
  invalidate(value: T): boolean {
    return this.#lender.invalidate(value);
  }

  /** Invalidates every resource, those being created included, as after a failover. The pool stays open. */
  clear(): void {
    this.#lender.clear();
  }

  /** Changes `max`, and resolves once the pool is within it. Holders are never interrupted. */
  resize(max: number, options?: WaitOptions): Promise<void> {
    return promised(() => {
      const action = this.#begin("resize", options);
      const lender = this.#lender;
      lender.reconfigure(amend(action, lender.config, { max: checkLimit(action, "max", max, 1) }));
      return lender.whenWithinMax(action, options);
    });
  }

  /**
   * Changes the settings of a running pool. If one of them is invalid, this throws and changes none. Waits and hooks
   * that are under way keep their timeouts.
   */
  configure(settings: PoolSettings): void {
    const action = this.#begin("configure");
    this.#lender.reconfigure(amend(action, this.#lender.config, checkSettings(action, settings)));
  }

  /** The current counts, and totals. */
  stats(): PoolStats {
    return this.#lender.stats();
  }

  /**
   * Rejects the waiting callers with `ClosedError`, destroys idle resources at once, and destroys lent ones as they
   * come back. Resolves when none is left.
   *
   * @param options Its `timeout` and `signal` limit only this caller's wait. The pool goes on closing.
   * @throws {TimeoutError} If `timeout` passes first. The message names the holders.
   */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #acquire(request: Request, options: AcquireOptions & PriorityOptions | undefined): Promise<PoolLease<T> | undefined> {
    const lender = this.#lender;
    try {
      beginWait(lender.action, options);
      checkPriority(lender.action, options);
      this.#drain.assertOpen(lender.action);
    } catch (error) {
      return Promise.reject(error);
    }
    return lender.acquire(request, options);
  }

  #begin(verb: string, options?: WaitOptions): string {
    const action = `${verb} ${this.#drain.label}`;
    beginWait(action, options);
    this.#drain.assertOpen(action);
    return action;
  }
}
