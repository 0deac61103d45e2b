import { onAbort } from "../core/abort/abort.ts";
import { LazySignal } from "../core/abort/lazy_signal.ts";
import { noop } from "../core/callbacks.ts";
import { checkDuration, checkFunction, checkOptions, checkString, checkWait } from "../core/options/checks.ts";
import { Drain } from "../core/close/drain.ts";
import { ClosedError } from "../core/errors.ts";
import { traceCall } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import { type Cancel, startTimer } from "../core/time/timer.ts";
import type { Lease, OwnerOptions, TryOptions, WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/options/unknown_options.ts";

/** Options for {@linkcode CancellableLifetime}. */
export interface CancellableLifetimeOptions extends OwnerOptions {
  /** Cancels the lifetime when it aborts. */
  signal?: AbortSignal | undefined;
  /**
   * Milliseconds for which the open checkouts may go on after the cancel, before the lifetime's `signal` aborts. It
   * aborts sooner if they are all back. Default: 0.
   */
  grace?: number | undefined;
}

/**
 * Keeps something alive while work is checked out of it. Cancelling refuses new
 * work at once, and waits for the rest: a graceful shutdown in one object.
 *
 * @example
 * ```ts
 * import { CancellableLifetime } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const service = new CancellableLifetime({ name: "uploads" });
 * const upload = service.checkout("photo.jpg");
 * const stopped = service.cancel({ timeout: 5000 });
 * assertEquals(service.tryCheckout(), undefined);
 * upload.release();
 * await stopped;
 * ```
 */
export class CancellableLifetime implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #takeBack: TakeBack<undefined> = (_, purpose) => {
    this.#checkouts--;
    this.#drain.leave(purpose);
  };
  readonly #signal = new LazySignal();
  readonly #grace: number;
  #checkouts = 0;
  #stopGraceTimer: Cancel = noop;
  #unsubscribe: Cancel = noop;

  /** Starts a lifetime with nothing checked out. */
  constructor(options: CancellableLifetimeOptions = {}) {
    this.#drain = new Drain("lifetime", options, {
      stop: () => this.#beginGrace(),
      cleanup: () => this.#endGrace(),
      grace: () => this.#grace,
    });
    checkWait("create lifetime", options);
    warnOfUnknown("create lifetime", options, [...OWNER_OPTIONS, "signal", "grace"]);
    const { grace = 0 } = options;
    this.#grace = checkDuration("create lifetime", "grace", grace);
    this.#unsubscribe = onAbort(options.signal, (reason) => this.#drain.start(reason));
  }

  /** How many checkouts are open. */
  get checkouts(): number {
    return this.#checkouts;
  }

  /** Whether checkouts are refused. */
  get cancelled(): boolean {
    return this.#drain.closed;
  }

  /** The same as `cancelled`, under the name that other owners use. */
  get closed(): boolean {
    return this.cancelled;
  }

  /** Aborts at the cancel, or `grace` later, so that holders can wrap up. */
  get signal(): AbortSignal {
    return this.#signal.signal;
  }

  /**
   * Holds the lifetime open, or gives `undefined` once it is cancelled.
   *
   * @param purpose What the work is. It is shown if `cancel()` times out, and in leak reports.
   */
  tryCheckout(purpose?: string): Lease | undefined {
    const drain = this.#drain;
    if (purpose !== undefined) checkString("check out", "purpose", purpose);
    if (drain.closed) return undefined;
    this.#checkouts++;
    drain.enter(purpose);
    return new Loan(undefined, undefined, this.#takeBack, purpose, traceCall(drain.label, purpose, drain));
  }

  /**
   * Holds the lifetime open, or throws `ClosedError` once it is cancelled.
   *
   * @param purpose What the work is. It is shown if `cancel()` times out, and in leak reports.
   */
  checkout(purpose?: string): Lease {
    const lease = this.tryCheckout(purpose);
    if (lease) return lease;
    throw new ClosedError(`Cannot check out of ${this.#drain.label}: it is cancelled`);
  }

  /**
   * Holds a checkout until `fn` ends, however it ends.
   *
   * @param fn The work. It is given the lifetime's `signal`, which aborts at the cancel, or `grace` later.
   * @returns The result of `fn`.
   * @throws {ClosedError} If the lifetime is already cancelled. `fn` is then not called.
   */
  async run<T>(fn: (signal: AbortSignal) => T | PromiseLike<T>, options: TryOptions = {}): Promise<T> {
    checkFunction("run", "fn", fn);
    const lease = this.checkout(checkOptions("run", options).purpose);
    try {
      return await fn(this.signal);
    } finally {
      lease.release();
    }
  }

  /**
   * Refuses checkouts from now on, and resolves when none is open.
   *
   * @param options Limits only this caller's wait. The lifetime stays cancelled, and the work goes on.
   * @throws {TimeoutError} If checkouts are still open after `timeout`. The message lists their purposes.
   */
  cancel(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `cancel()`, under the name that other owners use. */
  close(options?: WaitOptions): Promise<void> {
    return this.cancel(options);
  }

  /** The same as `cancel()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.cancel();
  }

  #beginGrace(): void {
    this.#unsubscribe();
    if (this.#grace === 0) this.#endGrace();
    else this.#stopGraceTimer = startTimer(this.#grace, () => this.#endGrace());
  }

  #endGrace(): void {
    this.#stopGraceTimer();
    this.#signal.abort(() => this.#drain.abortReason);
  }
}
