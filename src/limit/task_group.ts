import { onAbort } from "../core/abort/abort.ts";
import { isAbortEcho, markCancellation } from "../core/abort/cancellation.ts";
import { aggregate, type Failure } from "../core/aggregate.ts";
import { noop, report } from "../core/callbacks.ts";
import {
  beginWait,
  checkBoolean,
  checkCallbacks,
  checkFunction,
  checkLimit,
  checkSpelling,
  checkWait,
} from "../core/options/checks.ts";
import { ConditionWaiters } from "../core/wait/condition_waiters.ts";
import { Drain } from "../core/close/drain.ts";
import { dropResult, isOwnLease } from "../core/lease/dropped.ts";
import { ClosedError } from "../core/errors.ts";
import type { Cancel } from "../core/time/timer.ts";
import type { LateOptions, Lease, OwnerOptions, TryOptions, WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/options/unknown_options.ts";
import { Gate, PLAIN } from "./gate.ts";

/** Options for {@linkcode TaskGroup}. */
export interface TaskGroupOptions extends OwnerOptions {
  /** How many tasks run at once. Default: no limit. */
  limit?: number | undefined;
  /** Aborts the running tasks, and drops those that have not started. */
  signal?: AbortSignal | undefined;
  /** Whether the first failure does the same. Default: true. */
  failFast?: boolean | undefined;
  /**
   * Receives what a task returns after the group was aborted, so that it can be closed. The task's promise then rejects
   * with the reason of the abort. A lease of this package is released instead, with or without this option.
   */
  onLate?: LateOptions["onLate"];
}

/**
 * Runs tasks concurrently. No task outlives the group's `await using` block, and every failure is reported. By default,
 * the first failure aborts the other tasks.
 *
 * @example
 * ```ts
 * import { TaskGroup } from "@leasehold/leasehold";
 * import { readFile } from "node:fs/promises";
 *
 * await using group = new TaskGroup({ limit: 8 });
 * for (const path of ["README.md", "LICENSE"]) {
 *   await group.ready();
 *   group.spawn((signal) => readFile(path, { signal }));
 * }
 * ```
 */
export class TaskGroup implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #gate: Gate;
  readonly #producers = new ConditionWaiters(() => this.#gate.describe());
  readonly #controller = new AbortController();
  readonly #failFast: boolean;
  readonly #onLate: LateOptions["onLate"];
  readonly #failures: Failure[] = [];
  readonly #unsubscribe: Cancel;
  /** Whether an abort stopped or dropped a task. */
  #cutShort = false;
  /** What `ready` rejects with after a failure. */
  #readyError: AggregateError | undefined;
  /** How many failures a caller has been told of, if one has been told that the group stopped. */
  #failuresThrown: number | undefined;

  /** Makes a group with no tasks. */
  constructor(options: TaskGroupOptions = {}) {
    const action = "create task group";
    // Tasks may spawn more while it is being joined, so it refuses work only once it has finished.
    this.#drain = new Drain("task group", options, {
      cleanup: () => {
        this.#unsubscribe();
        for (const { error, label } of this.#failures) this.#drain.fail(error, label);
      },
      describe: () => this.#gate.describe(),
    });
    checkWait(action, options);
    checkSpelling(action, options, { concurrency: "limit" });
    warnOfUnknown(action, options, [...OWNER_OPTIONS, "limit", "signal", "failFast", "onLate"]);
    checkCallbacks(action, options, "onLate");
    const { name, limit = Infinity, failFast = true, signal } = options;
    const describe = () => `${this.#gate.used} running`;
    this.#gate = new Gate("task group", checkLimit(action, "limit", limit, 1), { name }, { ...PLAIN, describe });
    this.#failFast = checkBoolean(action, "failFast", failFast);
    this.#onLate = options.onLate;
    this.#unsubscribe = onAbort(signal, (reason) => this.#abort(reason));
  }

  /** The signal that the tasks get. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /**
   * Starts a task, or queues it if `limit` tasks are running.
   *
   * @param fn The task. It should stop when its signal aborts.
   * @param options Its `purpose` labels the task's failure in the error of `join`.
   * @returns The task's promise, which you may ignore. A failure also comes out of `join`, or goes to `onError` if the
   * group has already ended.
   */
  spawn<T>(fn: (signal: AbortSignal) => T | PromiseLike<T>, options?: TryOptions): Promise<T> {
    const task = this.#drain.finished ? this.#refuse() : this.#run(fn, options);
    task.catch(noop);
    return task;
  }

  /** Resolves when a `spawn` would start at once. Rejects once the group is aborted, so that a producer stops. */
  async ready(options?: WaitOptions): Promise<void> {
    const action = `spawn in ${this.#drain.label}`;
    beginWait(action, options);
    const isReady = () => this.#gate.fits(1) || this.signal.aborted;
    if (!isReady()) await this.#producers.wait(action, isReady, options);
    if (this.signal.aborted) {
      if (this.#failures.length > 0) this.#readyError ??= aggregate(action, this.#failures);
      // Once the block has reached its end, this caller is not the block.
      if (!this.#drain.closed) this.#failuresThrown = this.#readyError?.errors.length ?? 0;
      throw this.#readyError ?? this.signal.reason;
    }
    if (this.#drain.finished) this.#drain.assertOpen(action);
  }

  /**
   * Waits for every task, including those spawned in the meantime, and ends the group. If no task failed but an abort
   * cut work short, it rejects with the reason of the abort.
   *
   * @throws {AggregateError} If tasks failed. It holds their errors, without the aborts that those caused.
   */
  async join(options?: WaitOptions): Promise<void> {
    try {
      await this.#end(options);
    } finally {
      if (this.#drain.finished) this.#failuresThrown = this.#failures.length;
    }
  }

  /** Joins, but does not throw again what `join` or `ready` has thrown already. */
  async [Symbol.asyncDispose](): Promise<void> {
    try {
      await this.#end();
    } catch (error) {
      if (this.#failuresThrown !== this.#failures.length) throw error;
    }
  }

  async #end(options?: WaitOptions): Promise<void> {
    await this.#drain.close(options);
    if (this.#cutShort) throw this.signal.reason;
  }

  async #run<T>(fn: (signal: AbortSignal) => T | PromiseLike<T>, options: TryOptions | undefined): Promise<T> {
    const { signal } = this;
    let lease: Lease | undefined;
    this.#drain.enter();
    try {
      checkFunction("spawn", "fn", fn);
      signal.throwIfAborted();
      const entry = this.#gate.enter(options && { purpose: options.purpose }, 1);
      lease = entry instanceof Promise ? await entry : entry;
      signal.throwIfAborted();
      const result = await fn(signal);
      // After an abort the block is on its way out, and cannot be relied on to collect what needs closing.
      if (signal.aborted && (this.#onLate || isOwnLease(result))) {
        await dropResult(result, this.#drain.onError, this.#onLate);
        throw signal.reason;
      }
      return result;
    } catch (error) {
      this.#fail(error, options?.purpose);
      throw error;
    } finally {
      lease?.release();
      this.#producers.check();
      this.#drain.leave();
    }
  }

  #refuse(): Promise<never> {
    const error = new ClosedError(`Cannot spawn in ${this.#drain.label}: it has been joined`);
    report(this.#drain.onError, error);
    return Promise.reject(error);
  }

  #fail(error: unknown, label: string | undefined): void {
    const { aborted, reason } = this.signal;
    if (this.#readyError && error === this.#readyError) {
      // A task that is itself a producer has passed on what `ready` told it, so nobody outside knows yet.
      this.#failuresThrown = undefined;
      return;
    }
    if (aborted && isAbortEcho(error, reason)) {
      this.#cutShort = true;
      return;
    }
    this.#failures.push({ error, label });
    if (!this.#failFast || aborted) return;
    this.#abort(new ClosedError(`Cannot go on: a task of ${this.#drain.label} failed`, { cause: error }));
  }

  #abort(reason: unknown): void {
    markCancellation(reason);
    this.#gate.queue.failAll(reason);
    this.#controller.abort(reason);
    this.#producers.check();
  }
}
