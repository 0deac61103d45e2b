import type { Backoff } from "../../core/retry/backoff.ts";
import { ask, notify } from "../../core/callbacks.ts";
import { isAbortError, isCancellation } from "../../core/abort/cancellation.ts";
import {
  checkCallbacks,
  checkCount,
  checkDuration,
  checkFunction,
  checkLimit,
  checkOwner,
  checkWait,
} from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { CircuitOpenError } from "../../core/errors.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../../core/lease/loan.ts";
import type { Lease, OwnerOptions, TryOptions } from "../../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../../core/options/unknown_options.ts";
import { FailureRate, type FailureRateOptions } from "./failure_rate.ts";

/** `"closed"` lets calls through, `"open"` refuses them, and `"half-open"` lets a few probes through. */
export type CircuitState = "closed" | "open" | "half-open";

/** Options for {@linkcode CircuitBreaker}. */
export interface CircuitBreakerOptions extends OwnerOptions {
  /** How many failures in a row open the circuit. `Infinity` leaves it to `failureRate`. Default: 5. */
  threshold?: number | undefined;
  /** Also opens it by the share of recent calls that failed. Default: only `threshold` does. */
  failureRate?: FailureRateOptions | undefined;
  /** Milliseconds that it stays open, or a backoff that is told how often it has opened in a row. Default: 60,000. */
  cooldown?: number | Backoff | undefined;
  /** How many calls get through after the cooldown. It closes once all have succeeded. Default: 1. */
  probes?: number | undefined;
  /**
   * Whether an error counts. One that does not is no verdict. It is not asked about a cancellation by one of this
   * package's signals, which never counts. Default: all but an `AbortError` that no timeout has caused.
   */
  isFailure?: ((error: unknown) => boolean) | undefined;
  /** Whether an error that is no failure shows the service to be working, as a "not found" does. Default: none does. */
  isSuccess?: ((error: unknown) => boolean) | undefined;
  /** Told of each change. With no timers, `"half-open"` is noticed at the next call or look at `state`. */
  onStateChange?: ((state: CircuitState) => unknown) | undefined;
}

/** A snapshot of a {@linkcode CircuitBreaker}: its state, then totals since it was made. */
export interface CircuitStats {
  /** 1 while it is open or half-open, and otherwise 0. */
  open: number;
  /** How often it has opened. */
  opened: number;
  /** Calls that counted as successes. */
  succeeded: number;
  /** Calls that counted as failures. */
  failed: number;
  /** Calls that it did not let through. */
  refused: number;
}

/**
 * Permission to make one call. Releasing it without `succeed` or `fail` counts as neither a success nor a failure.
 */
export interface CircuitLease extends Lease {
  /** Ends the lease, and reports a success. */
  succeed(): void;
  /** Ends the lease, and reports a failure if `isFailure` counts the error. A cancellation gives no verdict. */
  fail(error: unknown): void;
}

interface Call {
  /** A verdict counts only in the state that admitted the call. */
  readonly generation: number;
  verdict: "succeeded" | "failed" | undefined;
  error: unknown;
}

class CallLoan extends Loan<void, Call> implements CircuitLease {
  readonly #call: Call;

  constructor(call: Call, takeBack: TakeBack<Call>, trace: Trace | undefined) {
    super(undefined, call, takeBack, undefined, trace);
    this.#call = call;
  }

  succeed(): void {
    this.#call.verdict = "succeeded";
    this.release();
  }

  fail(error: unknown): void {
    this.#call.verdict = isCancellation(error) ? undefined : "failed";
    this.#call.error = error;
    this.release();
  }
}

const DEFAULT_COOLDOWN = 60_000;

const isNoAbort = (error: unknown) => !isAbortError(error);

/**
 * Stops calling something that keeps failing, and after a cooldown lets a probe
 * find out whether it is back. It has no timers, and needs no closing.
 *
 * @example
 * ```ts
 * import { CircuitBreaker, CircuitOpenError } from "@leasehold/leasehold";
 * import { assertRejects } from "@std/assert";
 *
 * const payments = new CircuitBreaker({ threshold: 1 });
 * await assertRejects(() => payments.run(() => Promise.reject(new Error("down"))));
 * await assertRejects(() => payments.run(() => "never called"), CircuitOpenError);
 * ```
 */
export class CircuitBreaker {
  readonly #options: CircuitBreakerOptions;
  readonly #label: string;
  readonly #threshold: number;
  readonly #cooldown: number | Backoff;
  readonly #rate: FailureRate | undefined;
  readonly #totals = { opened: 0, succeeded: 0, failed: 0, refused: 0 };
  readonly #probes: number;
  #state: CircuitState = "closed";
  /** Grows each time a state is entered. */
  #generation = 0;
  #failuresInARow = 0;
  #probesSucceeded = 0;
  /** Probes that are under way or have succeeded. */
  #probesAdmitted = 0;
  #openUntil = 0;
  #openedInARow = 0;
  #lastCooldown = 0;
  #lastError: unknown;

  /** Makes a closed circuit. */
  constructor(options: CircuitBreakerOptions = {}) {
    const action = "create circuit breaker";
    this.#label = checkOwner("circuit breaker", options);
    this.#options = options;
    const { threshold = 5, cooldown = DEFAULT_COOLDOWN, probes = 1, failureRate } = options;
    checkCallbacks(action, options, "isFailure", "isSuccess", "onStateChange");
    warnOfUnknown(action, options, [
      ...OWNER_OPTIONS,
      "threshold",
      "cooldown",
      "probes",
      "failureRate",
      "isFailure",
      "isSuccess",
      "onStateChange",
    ]);
    this.#threshold = checkLimit(action, "threshold", threshold, 1);
    if (threshold === Infinity && failureRate === undefined) {
      throw new RangeError(
        `Cannot ${action}: "threshold" is Infinity and there is no "failureRate", so it would never open`,
      );
    }
    this.#cooldown = typeof cooldown === "function" ? cooldown : checkDuration(action, "cooldown", cooldown);
    this.#rate = failureRate === undefined ? undefined : new FailureRate(action, failureRate);
    this.#probes = checkCount(action, "probes", probes, 1);
  }

  /** The state now. */
  get state(): CircuitState {
    if (this.#state === "open" && now() >= this.#openUntil) this.#enter("half-open");
    return this.#state;
  }

  /**
   * Admits a call whose outcome you report yourself, with the lease's `succeed` or `fail`.
   *
   * @returns A lease, or `undefined` if the circuit is open, or is half-open and has admitted all of its probes.
   */
  tryAcquire(options?: TryOptions): CircuitLease | undefined {
    if (options !== undefined) checkWait(`call through ${this.#label}`, options);
    const { state } = this;
    if (state === "open" || (state === "half-open" && this.#probesAdmitted === this.#probes)) {
      this.#totals.refused++;
      return undefined;
    }
    if (state === "half-open") this.#probesAdmitted++;
    const call: Call = { generation: this.#generation, verdict: undefined, error: undefined };
    return new CallLoan(call, this.#takeBack, traceCall(this.#label, options?.purpose));
  }

  /**
   * Calls `fn`, and records whether it succeeded.
   *
   * @param fn The call to protect. Give it a timeout, since the breaker has none.
   * @returns The result of `fn`.
   * @throws {CircuitOpenError} If the circuit refuses the call. `fn` is not called then.
   */
  async run<R>(fn: () => R | PromiseLike<R>, options?: TryOptions): Promise<R> {
    checkFunction("run", "fn", fn);
    const lease = this.tryAcquire(options);
    if (!lease) throw this.#refusal();
    try {
      const result = await fn();
      lease.succeed();
      return result;
    } catch (error) {
      lease.fail(error);
      throw error;
    }
  }

  /** The state, and totals. */
  stats(): CircuitStats {
    return { open: Number(this.#state !== "closed"), ...this.#totals };
  }

  /** Closes the circuit, and forgets past failures and the calls under way. */
  reset(): void {
    this.#enter("closed");
  }

  #refusal(): CircuitOpenError {
    // Nobody knows when a probe will end, and 0 would have callers spin.
    let retryAfter = Math.min(1000, Math.max(10, this.#lastCooldown));
    let why = "a probe is under way";
    if (this.#state === "open") {
      retryAfter = Math.max(0, this.#openUntil - now());
      why = `it is open for ${Math.ceil(retryAfter)} ms more`;
    }
    return new CircuitOpenError(`Cannot call through ${this.#label}: ${why}`, { retryAfter, cause: this.#lastError });
  }

  readonly #takeBack: TakeBack<Call> = (call) => {
    const verdict = this.#judge(call);
    if (verdict === "failed") this.#totals.failed++;
    if (verdict === "succeeded") this.#totals.succeeded++;
    if (call.generation !== this.#generation) return;
    if (verdict === "failed") this.#onFailure(call.error);
    else if (verdict === "succeeded") this.#onSuccess();
    // A probe with no verdict leaves its place to another.
    else if (this.#state === "half-open") this.#probesAdmitted--;
  };

  /** The holder's verdict, once `isFailure` and `isSuccess` have had their say on an error. */
  #judge({ verdict, error }: Call): Call["verdict"] {
    if (verdict !== "failed") return verdict;
    if (this.#isFailure(error)) return "failed";
    return this.#isSuccess(error) ? "succeeded" : undefined;
  }

  #onFailure(error: unknown): void {
    this.#lastError = error;
    if (this.#state === "half-open") return this.#enter("open");
    this.#failuresInARow++;
    this.#rate?.recordFailure();
    if (this.#failuresInARow >= this.#threshold || this.#rate?.isReached) this.#enter("open");
  }

  #onSuccess(): void {
    if (this.#state === "closed") {
      this.#failuresInARow = 0;
      this.#rate?.recordSuccess();
    } else {
      this.#probesSucceeded++;
      if (this.#probesSucceeded === this.#probes) this.#enter("closed");
    }
  }

  #isSuccess(error: unknown): boolean {
    return ask(this.#options.onError, "isSuccess", () => this.#options.isSuccess?.(error) ?? false, {
      fallback: false,
    });
  }

  #isFailure(error: unknown): boolean {
    const { onError, isFailure = isNoAbort } = this.#options;
    return ask(onError, "isFailure", () => isFailure(error), { fallback: true });
  }

  #nextCooldown(): number {
    const cooldown = this.#cooldown;
    if (typeof cooldown === "number") return cooldown;
    this.#openedInARow++;
    const question = () =>
      checkDuration(`open ${this.#label}`, "cooldown()", cooldown(this.#openedInARow, this.#lastError));
    return ask(this.#options.onError, "cooldown", question, { fallback: DEFAULT_COOLDOWN });
  }

  #enter(state: CircuitState): void {
    const changed = state !== this.#state;
    this.#state = state;
    this.#generation++;
    this.#failuresInARow = 0;
    this.#probesSucceeded = 0;
    this.#probesAdmitted = 0;
    this.#rate?.clear();
    if (state === "closed") this.#openedInARow = 0;
    if (state === "open") {
      this.#totals.opened++;
      const openedAt = now();
      this.#lastCooldown = this.#nextCooldown();
      this.#openUntil = openedAt + this.#lastCooldown;
    }
    if (changed) notify(this.#options.onError, () => this.#options.onStateChange?.(state));
  }
}
