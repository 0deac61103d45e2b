import { ask, notify } from "../core/callbacks.ts";
import { isCancellation, isTimeout } from "../core/abort/cancellation.ts";
import {
  checkCallbacks,
  checkChoice,
  checkDuration,
  checkFunction,
  checkLimit,
  checkMethods,
  checkNumber,
  checkOptions,
} from "../core/options/checks.ts";
import { now } from "../core/time/clock.ts";
import { GIVE_BACK } from "../core/lease/dropped.ts";
import type { Trace } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import type { AcquireOptions, Lease, PriorityOptions, TryOptions, WaitOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import type { Order } from "../core/wait/wait_queue.ts";
import type { LimitAlgorithm, LimitSample } from "./algorithm.ts";
import { Gate } from "./gate.ts";
import { type LimitStats, LOCK_OPTIONS, type LockOptions } from "./types.ts";
import { sampleWindow, type WindowOptions } from "./window.ts";

/** Options for {@linkcode Limiter}. Only `limit` is required. */
export interface LimiterOptions extends LockOptions {
  /** How many calls may be in flight: a number, or an algorithm such as `vegas()`. */
  limit: number | LimitAlgorithm;
  /**
   * Which waiter goes next. `"lifo"` and `"random"` serve some in good time under overload, but take no notice of a
   * caller's `priority`. Default: `"fifo"`.
   */
  order?: "fifo" | "lifo" | "random" | undefined;
  /** The `timeout` of an acquire that gives none. Default: no limit. */
  acquireTimeout?: number | undefined;
  /**
   * Whether an error out of `run` is a drop. Others are ignored, as is a cancellation by one of this package's
   * signals. Default: those named `TimeoutError`, and an `AbortError` that has one as its `cause`.
   */
  isOverload?: ((error: unknown) => boolean) | undefined;
  /** Gives the algorithm one sample per window of calls. Default: one per call. */
  window?: WindowOptions | undefined;
  /** Told of each new limit. */
  onLimitChange?: ((limit: number) => unknown) | undefined;
}

/** One call's place in a {@linkcode Limiter}. A plain release reports a success. */
export interface Permit extends Lease {
  /** Ends the lease, and reports that the call met overload. */
  drop(): void;
  /** Ends the lease and reports nothing, as for a call that failed for a reason of its own. */
  ignore(): void;
}

interface Call {
  readonly start: number;
  readonly inFlight: number;
  /** How many times a drop had lowered the limit when it began. */
  readonly limitCuts: number;
  outcome: "success" | "dropped" | "ignored";
}

class PermitLoan extends Loan<void, Call> implements Permit {
  readonly #call: Call;

  constructor(call: Call, takeBack: TakeBack<Call>, purpose: string | undefined, trace: Trace | undefined) {
    super(undefined, call, takeBack, purpose, trace);
    this.#call = call;
  }

  drop(): void {
    this.#call.outcome = "dropped";
    this.release();
  }

  ignore(): void {
    this.#call.outcome = "ignored";
    this.release();
  }

  // No call was made, so a plain release would report a success that never was.
  override [GIVE_BACK](): void {
    this.ignore();
  }
}

/**
 * Protects a backend by limiting the calls in flight. The limit is a fixed number, or an algorithm that adapts it to
 * the backend's capacity. Once `maxWaiting` callers are waiting, further calls are rejected.
 *
 * @example
 * ```ts
 * import { Limiter, vegas } from "@leasehold/leasehold";
 *
 * await using search = new Limiter({ limit: vegas(), order: "lifo", maxWaiting: 100, acquireTimeout: 500 });
 * const response = await search.run(async (permit) => {
 *   const response = await fetch("data:,results");
 *   if (response.status === 503) permit.drop();
 *   return await response.text();
 * });
 * ```
 */
export class Limiter implements AsyncDisposable {
  readonly #gate: Gate<Permit>;
  readonly #options: LimiterOptions;
  readonly #algorithm: LimitAlgorithm | undefined;
  readonly #gather: (call: LimitSample, time: number) => LimitSample | undefined;
  #dropped = 0;
  /** How many times a drop has lowered the limit. */
  #limitCuts = 0;
  #warnedOfPriority = false;

  /** Makes a limiter with nothing in flight. */
  constructor(options: LimiterOptions) {
    const action = "create limiter";
    const { limit, order = "fifo", acquireTimeout = Infinity, window } = checkOptions(action, options);
    this.#options = options;
    checkCallbacks(action, options, "isOverload", "onLimitChange");
    warnOfUnknown(action, options, [
      ...LOCK_OPTIONS,
      "limit",
      "order",
      "acquireTimeout",
      "isOverload",
      "window",
      "onLimitChange",
    ]);
    if (typeof limit !== "number") {
      checkMethods(action, "limit", limit, "a number or an algorithm", "update");
      this.#algorithm = limit;
    } else if (window) throw new TypeError(`Cannot ${action}: "window" is given, but "limit" is a fixed number`);
    this.#gather = window === undefined ? (call) => call : sampleWindow(action, window);
    const first = typeof limit === "number" ? checkLimit(action, "limit", limit, 1) : limitOf(action, limit);
    this.#gate = new Gate<Permit>("limiter", first, options, {
      order: checkChoice<Order>(action, "order", order, ["fifo", "lifo", "random"]),
      prioritized: order === "fifo",
      acquireTimeout: checkDuration(action, "acquireTimeout", acquireTimeout),
      lend: (_weight, _takeBack, purpose, trace) => {
        const start = this.#algorithm ? now() : 0;
        const call: Call = { start, inFlight: this.#gate.used, limitCuts: this.#limitCuts, outcome: "success" };
        return new PermitLoan(call, this.#takeBack, purpose, trace);
      },
    });
  }

  /** The limit now. */
  get limit(): number {
    return this.#gate.capacity;
  }

  /** How many permits are out. */
  get inFlight(): number {
    return this.#gate.used;
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#gate.drain.closed;
  }

  /**
   * Waits for a permit.
   *
   * @returns A permit. Release it after a success, `drop()` it on overload, or `ignore()` it after another failure.
   * @throws {TimeoutError} If the wait takes longer than `timeout`, which by default is `acquireTimeout`.
   * @throws {QueueFullError} If `maxWaiting` callers are already waiting.
   * @throws {ClosedError} If it is closing or closed.
   */
  acquire(options?: AcquireOptions & PriorityOptions): Promise<Permit> {
    this.#warnOfIgnoredPriority(options);
    return this.#gate.acquire(options, 1);
  }

  /** Gives `undefined` if the limit is reached. */
  tryAcquire(options?: TryOptions): Permit | undefined {
    return this.#gate.tryAcquire(options, 1);
  }

  /**
   * Waits for a permit, calls `fn`, and tells the algorithm how the call went. A result counts as a success, an error
   * that `isOverload` accepts counts as a drop, and any other error is ignored.
   *
   * @param fn Gets the permit, so that it can call `drop()` for a response such as HTTP 503.
   * @returns What `fn` returns.
   */
  async run<R>(fn: (permit: Permit) => R | PromiseLike<R>, options?: AcquireOptions & PriorityOptions): Promise<R> {
    checkFunction("run", "fn", fn);
    this.#warnOfIgnoredPriority(options);
    const entry = this.#gate.enter(options, 1);
    const permit = entry instanceof Promise ? await entry : entry;
    try {
      return await fn(permit);
    } catch (error) {
      const { onError, isOverload = isTimeout } = this.#options;
      const isDrop = !isCancellation(error) && ask(onError, "isOverload", () => isOverload(error), { fallback: false });
      if (isDrop) permit.drop();
      else permit.ignore();
      throw error;
    } finally {
      permit.release();
    }
  }

  /** The current counts, and totals. `dropped` counts the calls that met overload. */
  stats(): LimitStats & { dropped: number } {
    return { ...this.#gate.stats(), dropped: this.#dropped };
  }

  /** Rejects the waiters, and resolves when every permit is back. */
  close(options?: WaitOptions): Promise<void> {
    return this.#gate.drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  // The limit changes before the slot is freed, so a drop lets in nobody whom the new limit would keep out.
  readonly #takeBack: TakeBack<Call> = ({ start, inFlight, limitCuts, outcome }, purpose) => {
    const gate = this.#gate;
    const { onError, onLimitChange } = this.#options;
    const before = gate.capacity;
    if (outcome === "dropped") this.#dropped++;
    // Calls in flight together meet the same overload, and the limit must fall for it once, not once for each.
    const isNewOverload = outcome === "dropped" && limitCuts === this.#limitCuts;
    if (this.#algorithm && (outcome === "success" || isNewOverload)) {
      const time = now();
      const sample = this.#gather({ latency: time - start, inFlight, dropped: outcome === "dropped" }, time);
      if (sample) this.#adapt(this.#algorithm, sample);
    }
    gate.takeBack(1, purpose);
    if (onLimitChange && gate.capacity !== before) notify(onError, () => onLimitChange(gate.capacity));
  };

  #warnOfIgnoredPriority(options: PriorityOptions | undefined): void {
    if (options?.priority === undefined || this.#warnedOfPriority) return;
    const { order = "fifo" } = this.#options;
    if (order === "fifo") return;
    this.#warnedOfPriority = true;
    console.warn(
      `leasehold: ${this.#gate.drain.label}: "priority" is ignored. It needs the order "fifo", not "${order}".`,
    );
  }

  #adapt(algorithm: LimitAlgorithm, sample: LimitSample): void {
    const { drain: { onError, label }, capacity } = this.#gate;
    notify(onError, () => algorithm.update(sample));
    this.#gate.capacity = ask(onError, "limit", () => limitOf(`adapt ${label}`, algorithm), { fallback: capacity });
    if (sample.dropped && this.#gate.capacity < capacity) this.#limitCuts++;
  }
}

function limitOf(action: string, { limit }: LimitAlgorithm): number {
  return Math.floor(checkNumber(action, "limit", limit, "a finite number, 1 or more", (n) => n >= 1 && n < Infinity));
}
