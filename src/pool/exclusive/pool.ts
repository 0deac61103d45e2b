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
import type { PoolLease, PoolOptions, PoolSettings, PoolStats } from "../types.ts";
import { ACQUIRE, type Request, TRY_ACQUIRE } from "./callers.ts";
import { amend, checkSettings, poolOptionNames, resolveConfig } from "./config.ts";
import { Lender } from "./lender.ts";
import { runLent } from "./run.ts";
import { OWN_SLOTS } from "./slot_source.ts";

/**
 * Lends costly resources, such as connections, to one holder at a time. They are
 * made on demand up to `max`, and beyond that callers wait their turn.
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
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Waits for a resource, by `priority` and then in order of arrival. Rejects with the factory's own
   * error if a create fails. Giving up cancels no create: its result joins the pool.
   */
  acquire(options?: AcquireOptions & PriorityOptions): Promise<PoolLease<T>> {
    return this.#acquire(ACQUIRE, options) as Promise<PoolLease<T>>;
  }

  /** Waits for a create or a hook if need be, but gives `undefined` rather than wait for a holder. */
  tryAcquire(options?: AcquireOptions): Promise<PoolLease<T> | undefined> {
    return this.#acquire(TRY_ACQUIRE, options);
  }

  /** Holds a resource until `fn` ends. If `isBroken` says so of its error, the resource is destroyed. */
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

  /** Resolves once `count` resources exist (by default `min`), or rejects with the factory's error. */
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
   * Sees to it that a resource is never lent again: it is destroyed now if idle,
   * and otherwise when it comes back. Says whether the pool had it.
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

  /** Changes settings, all or none. Waits and hooks under way keep their timeouts. */
  configure(settings: PoolSettings): void {
    const action = this.#begin("configure");
    this.#lender.reconfigure(amend(action, this.#lender.config, checkSettings(action, settings)));
  }

  /** The current counts, and totals. */
  stats(): PoolStats {
    return this.#lender.stats();
  }

  /** Rejects the waiters, and destroys each resource as it comes free. Resolves when none is left. */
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
