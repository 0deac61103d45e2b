import { closeUnasked } from "../cleanup/close_unasked.ts";
import { isAbortEcho, onAbort } from "../core/abort/abort.ts";
import { type Eventually, isRefusal, isThenable, promised, report } from "../core/callbacks.ts";
import { now } from "../core/time/clock.ts";
import { markCrowded } from "../core/wait/crowding.ts";
import type { Drain } from "../core/close/drain.ts";
import { race, timeoutError } from "../core/abort/race.ts";
import { type RetryOptions, retryToTheEnd } from "../core/retry/retry.ts";
import type { Totals } from "./stats.ts";
import type { DestroyReason, PoolOptions } from "./types.ts";

export type Step = "validate" | "activate" | "reset";

/** Why a resource did not get through its hooks. `error` is unset if `validate` just said no. */
export interface HookFailure {
  reason: DestroyReason;
  thrown?: { error: unknown };
}

type Done = (failure?: HookFailure) => void;

export interface HookSettings<T> {
  readonly given: Pick<PoolOptions<T>, "destroy" | Step>;
  readonly createTimeout: number;
  readonly hookTimeout: number;
}

const REASONS = { validate: "failed-validation", activate: "failed-activation", reset: "failed-reset" } as const;

/**
 * Calls the user's hooks under their timeouts. A hook that returns no promise
 * is dealt with on the spot, and costs no timer.
 */
export class Hooks<T> {
  /** The last failure, for the `cause` of a timeout. */
  lastError: unknown;
  readonly #label: string;
  readonly #drain: Drain;
  readonly #settings: () => HookSettings<T>;
  readonly #totals: () => Totals;
  /** For the next `validate`. One that has answered at once has no more use for its signal, which costs more than it. */
  #spareController: AbortController | undefined;
  #creating = 0;
  #lastCreateFailed = false;
  /** Since when creates have been under way with none succeeding. */
  #stalledSince = 0;
  #pausing: Set<AbortController> | undefined;

  /** The pool may replace its settings and its totals, so they are asked for each time. */
  constructor(label: string, drain: Drain, settings: () => HookSettings<T>, totals: () => Totals) {
    this.#label = label;
    this.#drain = drain;
    this.#settings = settings;
    this.#totals = totals;
  }

  /** A close aborts the create but still waits for it, so that its result can be destroyed. */
  create(factory: (signal: AbortSignal) => Eventually<T>, retry?: RetryOptions): Eventually<T> {
    const [drain, label, config] = [this.#drain, this.#label, this.#settings()];
    if (!retry) return this.#createOnce(factory, config.createTimeout);
    const { attemptTimeout = Infinity, ...rest } = retry;
    const loop = new AbortController();
    const pausing = this.#pausing ??= new Set();
    const unsubscribe = onAbort(drain.signal, (reason) => loop.abort(reason));
    const once = () => {
      pausing.delete(loop);
      const attempt = promised(() => this.#createOnce(factory, Math.min(attemptTimeout, config.createTimeout)));
      attempt.catch(() => loop.signal.aborted || pausing.add(loop));
      return attempt;
    };
    return retryToTheEnd(`create a resource for ${label}`, once, {
      ...rest,
      signal: loop.signal,
      onError: drain.onError,
    })
      .finally(() => (unsubscribe(), pausing.delete(loop)));
  }

  /** The error for an acquire that ran out of time. */
  waitExpired(action: string, timeout: number, detail: string): Error {
    const error = timeoutError(action, timeout, detail, this.lastError);
    const stalled = this.#creating > 0 && now() - this.#stalledSince >= timeout / 2;
    if (!stalled && !this.#lastCreateFailed) markCrowded(error);
    return error;
  }

  /** Ends the creates that are between two attempts, each with its last error. */
  stopRetrying(): void {
    if (this.#pausing?.size) { for (const loop of this.#pausing) loop.abort(); }
  }

  /** Reports a failure that no caller was waiting for, unless the close caused it. */
  report(error: unknown): void {
    const drain = this.#drain;
    if (!drain.closed || !isAbortEcho(error, drain.signal.reason)) report(drain.onError, error);
  }

  /** Takes a resource through `steps` in order, and stops at the first that fails. */
  run(value: T, useCount: number, steps: readonly Step[], done: Done, from = 0): void {
    const outcome = this.start(value, useCount, steps, done, from);
    if (outcome !== "pending") done(outcome);
  }

  /** The same, but `later` is called only if a hook has to be waited for. Otherwise the outcome is returned. */
  start(
    value: T,
    useCount: number,
    steps: readonly Step[],
    later: Done,
    from = 0,
  ): HookFailure | "pending" | undefined {
    for (let index = from; index < steps.length; index++) {
      const step = steps[index]!;
      let result;
      try {
        result = this.#call(step, value, useCount);
        if (isThenable(result)) return this.#runLater(result, value, useCount, steps, later, index), "pending";
      } catch (error) {
        return this.#failure(step, { error });
      }
      if (step === "validate" && isRefusal(result)) return this.#failure(step);
    }
  }

  /** Calls `done` once the resource is gone, or its hook has outlived the timeout. */
  destroy(value: T, reason: DestroyReason, done?: () => void): void {
    const drain = this.#drain;
    const { given, hookTimeout } = this.#settings();
    this.#totals().destroyed++;
    drain.track(
      () =>
        given.destroy
          ? this.#bound("destroy", given.destroy(value, reason))
          : closeUnasked(value, drain, "destroy", hookTimeout),
      done,
    );
  }

  #runLater(
    result: PromiseLike<unknown>,
    value: T,
    useCount: number,
    steps: readonly Step[],
    done: Done,
    index: number,
  ): void {
    const step = steps[index]!;
    Promise.resolve(result).then((verdict) => {
      if (step === "validate" && isRefusal(verdict)) done(this.#failure(step));
      else this.run(value, useCount, steps, done, index + 1);
    }, (error) => done(this.#failure(step, { error })));
  }

  #call(step: Step, value: T, useCount: number): unknown {
    const { given } = this.#settings();
    if (step === "reset") return this.#bound(step, given.reset!(value));
    if (step === "activate") return this.#bound(step, given.activate!(value, { useCount }));
    const controller = this.#spareController ?? new AbortController();
    this.#spareController = undefined;
    const verdict = given.validate!(value, controller.signal);
    // Both pass, but looking for `then` on a boolean takes a quarter of an acquire on Bun.
    const result = verdict === true ? undefined : verdict;
    if (!isThenable(result)) this.#spareController = controller;
    return this.#bound(step, result, controller);
  }

  #failure(step: Step, thrown?: HookFailure["thrown"]): HookFailure {
    if (step === "validate") this.#totals().failedValidation++;
    if (thrown) this.lastError = thrown.error;
    return { reason: REASONS[step], thrown };
  }

  #bound(step: string, result: unknown, controller?: AbortController): unknown {
    if (!isThenable(result)) return result;
    const expired = (timeout: number) => timeoutError(`${step} a resource of ${this.#label}`, timeout);
    return race(result, { timeout: this.#settings().hookTimeout, expired, onError: this.#drain.onError }, controller);
  }

  #createOnce(factory: (signal: AbortSignal) => Eventually<T>, timeout: number): Eventually<T> {
    const [drain, label] = [this.#drain, this.#label];
    const controller = new AbortController();
    const unsubscribe = onAbort(drain.signal, (reason) => controller.abort(reason));
    if (this.#creating++ === 0) this.#stalledSince = now();
    const count = (value: T) => {
      this.#totals().created++;
      return value;
    };
    const made = (value: T) => {
      unsubscribe();
      this.#creating--;
      this.#stalledSince = now();
      this.#lastCreateFailed = false;
      return count(value);
    };
    const failed = (error: unknown) => {
      unsubscribe();
      this.#creating--;
      this.#lastCreateFailed = true;
      this.#totals().createFailed++;
      throw this.lastError = error;
    };
    try {
      const result = race(factory(controller.signal), {
        timeout,
        expired: () => timeoutError(`create a resource for ${label}`, timeout),
        late: (value) => this.destroy(count(value), "late"),
        onError: drain.onError,
      }, controller);
      return isThenable(result) ? Promise.resolve(result).then(made, failed) : made(result);
    } catch (error) {
      return failed(error);
    }
  }
}
