import { closeUnasked } from "../cleanup/close_unasked.ts";
import { onAbort } from "../core/abort/abort.ts";
import { isAbortEcho } from "../core/abort/cancellation.ts";
import { linkAbort, type LinkedAbort } from "../core/abort/link_abort.ts";
import { type Eventually, isRefusal, isThenable, promised, report } from "../core/callbacks.ts";
import { markCrowded } from "../core/wait/crowding.ts";
import type { Drain } from "../core/close/drain.ts";
import { race, timeoutError } from "../core/abort/race.ts";
import { type RetryOptions, retryToTheEnd } from "../core/retry/retry.ts";
import { CreateProgress } from "./create_progress.ts";
import type { Totals } from "./stats.ts";
import type { DestroyReason, PoolOptions } from "./types.ts";

export type HookName = "validate" | "activate" | "reset";

/** Why a resource did not get through its hooks. `thrown` is unset if `validate` just said no. */
export interface HookFailure {
  reason: DestroyReason;
  thrown?: { error: unknown };
}

type Done = (failure?: HookFailure) => void;

export interface HookSettings<T> {
  readonly given: Pick<PoolOptions<T>, "destroy" | HookName>;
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
  readonly #progress = new CreateProgress();
  /** The retry loops that are between two attempts. */
  readonly #pausing = new Set<LinkedAbort>();

  /** The pool may replace its settings and its totals, so they are asked for each time. */
  constructor(label: string, drain: Drain, settings: () => HookSettings<T>, totals: () => Totals) {
    this.#label = label;
    this.#drain = drain;
    this.#settings = settings;
    this.#totals = totals;
  }

  /** A close aborts the create but still waits for it, so that its result can be destroyed. */
  create(factory: (signal: AbortSignal) => Eventually<T>): Eventually<T> {
    return this.#createOnce(factory, this.#settings().createTimeout);
  }

  /** The same, in several attempts. One whose resource fails `steps` has failed, once that resource is destroyed. */
  createWithRetry(
    factory: (signal: AbortSignal) => Eventually<T>,
    retry: RetryOptions,
    steps: readonly HookName[],
  ): Promise<T> {
    const { attemptTimeout = Infinity, ...policy } = retry;
    const timeout = Math.min(attemptTimeout, this.#settings().createTimeout);
    const loop = linkAbort(this.#drain.signal);
    const attempt = () => {
      this.#pausing.delete(loop);
      const created = promised(() => this.#createOnce(factory, timeout));
      const checked = steps.length === 0 ? created : created.then((value) => this.#checkNew(value, steps));
      checked.catch(() => {
        if (!loop.signal.aborted) this.#pausing.add(loop);
      });
      return checked;
    };
    const options = { ...policy, signal: loop.signal, onError: this.#drain.onError };
    return retryToTheEnd(`create a resource for ${this.#label}`, attempt, options).finally(() => {
      loop.unlink();
      this.#pausing.delete(loop);
    });
  }

  /** The error for a create whose resource has turned out to be unfit. */
  unfitError({ reason, thrown }: HookFailure): unknown {
    if (thrown) return thrown.error;
    return new Error(`Cannot use a new resource of ${this.#label}: ${reason.replace("-", " ")}`);
  }

  /** The error for an acquire that ran out of time. */
  waitExpired(action: string, timeout: number, detail: string): Error {
    const error = timeoutError(action, timeout, detail, this.lastError);
    if (!this.#progress.isTroubled(timeout / 2)) markCrowded(error);
    return error;
  }

  /** Ends the creates that are between two attempts, each with its last error. */
  stopRetrying(): void {
    if (this.#pausing.size === 0) return;
    for (const loop of this.#pausing) loop.abort();
  }

  /** Reports a failure that no caller was waiting for, unless the close caused it. */
  report(error: unknown): void {
    const drain = this.#drain;
    if (!drain.closed || !isAbortEcho(error, drain.signal.reason)) report(drain.onError, error);
  }

  /** Takes a resource through `steps` in order, and stops at the first that fails. */
  run(value: T, useCount: number, steps: readonly HookName[], done: Done, from = 0): void {
    const outcome = this.start(value, useCount, steps, done, from);
    if (outcome !== "pending") done(outcome);
  }

  /** The same, but `later` is called only if a hook has to be waited for. Otherwise the outcome is returned. */
  start(
    value: T,
    useCount: number,
    steps: readonly HookName[],
    later: Done,
    from = 0,
  ): HookFailure | "pending" | undefined {
    for (let index = from; index < steps.length; index++) {
      const step = steps[index]!;
      let result;
      try {
        result = this.#call(step, value, useCount);
        if (isThenable(result)) {
          this.#runLater(result, value, useCount, steps, later, index);
          return "pending";
        }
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
          ? this.#withTimeout("destroy", given.destroy(value, reason))
          : closeUnasked(value, drain, "destroy", hookTimeout),
      done,
    );
  }

  #runLater(
    result: PromiseLike<unknown>,
    value: T,
    useCount: number,
    steps: readonly HookName[],
    done: Done,
    index: number,
  ): void {
    const step = steps[index]!;
    Promise.resolve(result).then((verdict) => {
      if (step === "validate" && isRefusal(verdict)) done(this.#failure(step));
      else this.run(value, useCount, steps, done, index + 1);
    }, (error) => done(this.#failure(step, { error })));
  }

  #call(step: HookName, value: T, useCount: number): unknown {
    const { given } = this.#settings();
    if (step === "reset") return this.#withTimeout(step, given.reset!(value));
    if (step === "activate") return this.#withTimeout(step, given.activate!(value, { useCount }));
    // Never reused: a listener from an earlier call would act on another resource, which may be lent by now.
    const controller = new AbortController();
    const verdict = given.validate!(value, controller.signal);
    // Both pass, but looking for `then` on a boolean makes a loan take 25% longer on Bun.
    const result = verdict === true ? undefined : verdict;
    return this.#withTimeout(step, result, controller);
  }

  #failure(step: HookName, thrown?: HookFailure["thrown"]): HookFailure {
    if (step === "validate") this.#totals().failedValidation++;
    if (thrown) this.lastError = thrown.error;
    return { reason: REASONS[step], thrown };
  }

  #withTimeout(step: string, result: unknown, controller?: AbortController): unknown {
    if (!isThenable(result)) return result;
    const expired = (timeout: number) => timeoutError(`${step} a resource of ${this.#label}`, timeout);
    return race(result, { timeout: this.#settings().hookTimeout, expired, onError: this.#drain.onError }, controller);
  }

  #checkNew(value: T, steps: readonly HookName[]): Promise<T> {
    return new Promise((resolve, reject) => {
      this.run(value, 0, this.#drain.closed ? [] : steps, (failure) => {
        if (!failure) return resolve(value);
        const error = this.unfitError(failure);
        this.lastError = error;
        this.destroy(value, failure.reason, () => reject(error));
      });
    });
  }

  #createOnce(factory: (signal: AbortSignal) => Eventually<T>, timeout: number): Eventually<T> {
    const controller = new AbortController();
    const unsubscribe = onAbort(this.#drain.signal, (reason) => controller.abort(reason));
    this.#progress.began();
    const made = (value: T) => {
      unsubscribe();
      this.#progress.succeeded();
      this.#totals().created++;
      return value;
    };
    const failed = (error: unknown) => {
      unsubscribe();
      this.#progress.failed();
      this.#totals().createFailed++;
      this.lastError = error;
      throw error;
    };
    const late = (value: T) => {
      this.#totals().created++;
      this.destroy(value, "late");
    };
    const expired = () => timeoutError(`create a resource for ${this.#label}`, timeout);
    try {
      const result = race(
        factory(controller.signal),
        { timeout, expired, late, onError: this.#drain.onError },
        controller,
      );
      return isThenable(result) ? Promise.resolve(result).then(made, failed) : made(result);
    } catch (error) {
      return failed(error);
    }
  }
}
