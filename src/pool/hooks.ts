import { closeUnasked } from "../cleanup/closeable.ts";
import { isAbortEcho, onAbort } from "../core/abort.ts";
import { type Eventually, isRefusal, isThenable, promised, report, settle } from "../core/callbacks.ts";
import { markCrowded } from "../core/crowding.ts";
import type { Drain } from "../core/drain.ts";
import { race, timeoutError } from "../core/race.ts";
import { retryLoop, type RetryOptions } from "../core/retry.ts";
import { now } from "../core/timer.ts";
import type { Totals } from "./stats.ts";
import type { DestroyReason, PoolOptions } from "./types.ts";

export type Step = "validate" | "activate" | "reset";

/** Why a resource did not get through its hooks. `error` is unset if `validate` just said no. */
export interface Setback {
  reason: DestroyReason;
  thrown?: { error: unknown };
}

export interface HookOwner<T> {
  readonly label: string;
  readonly drain: Drain;
  readonly totals: Totals;
  readonly config: {
    readonly given: Pick<PoolOptions<T>, "destroy" | Step>;
    readonly createTimeout: number;
    readonly hookTimeout: number;
  };
}

const REASONS = { validate: "failed-validation", activate: "failed-activation", reset: "failed-reset" } as const;

/**
 * Calls the user's hooks under their timeouts. A hook that returns no promise
 * is dealt with on the spot, and costs no timer.
 */
export class Hooks<T> {
  /** The last failure, for the `cause` of a timeout. */
  lastError: unknown;
  readonly #owner: HookOwner<T>;
  #creating = 0;
  #lastCreateFailed = false;
  /** Since when creates have been under way with none succeeding. */
  #stalledSince = 0;
  #pausing: Set<AbortController> | undefined;

  constructor(owner: HookOwner<T>) {
    this.#owner = owner;
  }

  /** A close aborts the create but still waits for it, so that its result can be destroyed. */
  create(factory: (signal: AbortSignal) => Eventually<T>, retry?: RetryOptions): Eventually<T> {
    const { drain, label, config } = this.#owner;
    if (!retry) return this.#createOnce(factory, config.createTimeout);
    const { attemptTimeout = Infinity, ...rest } = retry;
    const loop = new AbortController();
    const pausing = this.#pausing ??= new Set();
    const unsubscribe = onAbort(drain.signal, (reason) => loop.abort(reason));
    let attempt: Promise<T> | undefined;
    const once = () => {
      pausing.delete(loop);
      attempt = promised(() => this.#createOnce(factory, Math.min(attemptTimeout, config.createTimeout)));
      attempt.catch(() => loop.signal.aborted || pausing.add(loop));
      return attempt;
    };
    // An attempt that outlasts the loop is picked up below, so its failure is not reported here too.
    const onError = (error: unknown) => loop.signal.aborted || report(drain.onError, error);
    return retryLoop(`create a resource for ${label}`, once, { ...rest, signal: loop.signal, onError })
      .catch((error) => loop.signal.aborted && attempt ? attempt : Promise.reject(error))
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
    const { drain } = this.#owner;
    if (!drain.closed || !isAbortEcho(error, drain.signal.reason)) report(drain.onError, error);
  }

  /** Takes a resource through `steps` in order, and stops at the first that fails. */
  run(value: T, useCount: number, steps: readonly Step[], done: (setback?: Setback) => void, from = 0): void {
    const step = steps[from];
    if (step === undefined) return done();
    const { config: { given }, totals } = this.#owner;
    const fail = (thrown?: Setback["thrown"]) => {
      if (step === "validate") totals.failedValidation++;
      if (thrown) this.lastError = thrown.error;
      done({ reason: REASONS[step], thrown });
    };
    settle(() => {
      if (step === "reset") return this.#bound(step, given.reset!(value));
      if (step === "activate") return this.#bound(step, given.activate!(value, { useCount }));
      const controller = new AbortController();
      return this.#bound(step, given.validate!(value, controller.signal), controller);
    }, (verdict) => {
      if (step === "validate" && isRefusal(verdict)) fail();
      else this.run(value, useCount, steps, done, from + 1);
    }, (error) => fail({ error }));
  }

  /** Calls `done` once the resource is gone, or its hook has outlived the timeout. */
  destroy(value: T, reason: DestroyReason, done?: () => void): void {
    const { drain, config: { given, hookTimeout }, totals } = this.#owner;
    totals.destroyed++;
    drain.track(
      () =>
        given.destroy
          ? this.#bound("destroy", given.destroy(value, reason))
          : closeUnasked(value, drain, "destroy", hookTimeout),
      done,
    );
  }

  #bound(step: string, result: unknown, controller?: AbortController): unknown {
    if (!isThenable(result)) return result;
    const { label, config, drain } = this.#owner;
    const expired = (timeout: number) => timeoutError(`${step} a resource of ${label}`, timeout);
    return race(result, { timeout: config.hookTimeout, expired, onError: drain.onError }, controller);
  }

  #createOnce(factory: (signal: AbortSignal) => Eventually<T>, timeout: number): Eventually<T> {
    const { drain, label } = this.#owner;
    const controller = new AbortController();
    const unsubscribe = onAbort(drain.signal, (reason) => controller.abort(reason));
    if (this.#creating++ === 0) this.#stalledSince = now();
    const count = (value: T) => {
      this.#owner.totals.created++;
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
      this.#owner.totals.createFailed++;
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
