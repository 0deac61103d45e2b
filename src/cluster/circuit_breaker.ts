import { ask, notify } from "../core/callbacks.ts";
import { checkCallbacks, checkCount, checkDuration, checkFunction, checkOwner, checkWait } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { CircuitOpenError } from "../core/errors.ts";
import { type Trace, traceCall } from "../core/leaks.ts";
import { Loan, type TakeBack } from "../core/loan.ts";
import type { Lease, OwnerOptions, TryOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/unknown_options.ts";

/** `"closed"` lets calls through, `"open"` refuses them, and `"half-open"` lets a few probes through. */
export type CircuitState = "closed" | "open" | "half-open";

/** Options for {@linkcode CircuitBreaker}. */
export interface CircuitBreakerOptions extends OwnerOptions {
  /** How many failures in a row open the circuit. Default: 5. */
  threshold?: number;
  /** Milliseconds that it stays open. Default: 60,000. */
  cooldown?: number;
  /** How many calls get through after the cooldown. It closes once all have succeeded. Default: 1. */
  probes?: number;
  /** Whether an error counts. One that does not is no verdict. Default: all but those named `AbortError`. */
  isFailure?: (error: unknown) => boolean;
  /** Told of each change. With no timers, `"half-open"` is noticed at the next call or look at `state`. */
  onStateChange?: (state: CircuitState) => unknown;
}

/** Leave for one call. A plain release gives no verdict. */
export interface CircuitLease extends Lease {
  /** Ends the lease, and reports a success. */
  succeed(): void;
  /** Ends the lease, and reports a failure if `isFailure` counts the error. */
  fail(error: unknown): void;
}

interface Call {
  /** A verdict counts only in the state that admitted the call. */
  readonly era: number;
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
    this.#call.verdict = "failed";
    this.#call.error = error;
    this.release();
  }
}

const isNoAbort = (error: unknown) => (error as Error | undefined)?.name !== "AbortError";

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
  readonly #cooldown: number;
  readonly #probes: number;
  #state: CircuitState = "closed";
  #era = 0;
  /** Failures in a row while closed, and successes while half-open. */
  #streak = 0;
  /** Probes that are under way or have succeeded. */
  #admitted = 0;
  #openUntil = 0;
  #lastError: unknown;

  /** Makes a closed circuit. */
  constructor(options: CircuitBreakerOptions = {}) {
    const action = "create circuit breaker";
    this.#label = checkOwner("circuit breaker", options);
    const { threshold = 5, cooldown = 60_000, probes = 1 } = this.#options = options;
    checkCallbacks(action, options, "isFailure", "onStateChange");
    warnOfUnknown(action, options, [...OWNER_OPTIONS, "threshold", "cooldown", "probes", "isFailure", "onStateChange"]);
    this.#threshold = checkCount(action, "threshold", threshold, 1);
    this.#cooldown = checkDuration(action, "cooldown", cooldown);
    this.#probes = checkCount(action, "probes", probes, 1);
  }

  /** The state now. */
  get state(): CircuitState {
    if (this.#state === "open" && now() >= this.#openUntil) this.#enter("half-open");
    return this.#state;
  }

  /** Admits a call whose outcome you report yourself, or gives `undefined`. */
  tryAcquire(options?: TryOptions): CircuitLease | undefined {
    if (options !== undefined) checkWait(`call through ${this.#label}`, options);
    const { state } = this;
    if (state === "open" || (state === "half-open" && this.#admitted === this.#probes)) return undefined;
    if (state === "half-open") this.#admitted++;
    const call: Call = { era: this.#era, verdict: undefined, error: undefined };
    return new CallLoan(call, this.#takeBack, traceCall(this.#label, options?.purpose));
  }

  /** Calls `fn` and notes how it went, or rejects with `CircuitOpenError` without calling it. */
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

  /** Closes the circuit, and forgets past failures and the calls under way. */
  reset(): void {
    this.#enter("closed");
  }

  #refusal(): CircuitOpenError {
    const retryAfter = this.#state === "open" ? Math.max(0, this.#openUntil - now()) : 0;
    const why = this.#state === "open" ? `it is open for ${Math.ceil(retryAfter)} ms more` : "a probe is under way";
    return new CircuitOpenError(`Cannot call through ${this.#label}: ${why}`, { retryAfter, cause: this.#lastError });
  }

  readonly #takeBack: TakeBack<Call> = ({ era, verdict, error }) => {
    const failed = verdict === "failed" && this.#counts(error);
    if (era !== this.#era) return;
    if (failed) {
      this.#lastError = error;
      if (this.#state === "half-open" || ++this.#streak >= this.#threshold) this.#enter("open");
    } else if (this.#state === "closed") {
      if (verdict === "succeeded") this.#streak = 0;
    } else if (verdict !== "succeeded") this.#admitted--;
    else if (++this.#streak === this.#probes) this.#enter("closed");
  };

  #counts(error: unknown): boolean {
    const { onError, isFailure = isNoAbort } = this.#options;
    return ask(onError, "isFailure", () => isFailure(error), true);
  }

  #enter(state: CircuitState): void {
    const changed = state !== this.#state;
    this.#state = state;
    this.#era++;
    this.#streak = this.#admitted = 0;
    if (state === "open") this.#openUntil = now() + this.#cooldown;
    if (changed) notify(this.#options.onError, () => this.#options.onStateChange?.(state));
  }
}
