import { aggregate, type Failure } from "../aggregate.ts";
import { isThenable, noop, type OnError, promised, report, settle } from "../callbacks.ts";
import { markCancellation } from "../abort/cancellation.ts";
import { checkOwner, checkWait } from "../options/checks.ts";
import { ClosedError } from "../errors.ts";
import { watchClose } from "../lease/leaks.ts";
import { race, timeoutError } from "../abort/race.ts";
import { listPurposes } from "../text.ts";
import type { Cancel } from "../time/timer.ts";
import type { OwnerOptions, WaitOptions } from "../types.ts";
import { addWatcher, announceEnd, type EndWatcher } from "./end_watchers.ts";
import { announceClose, markReported } from "./unfinished_closes.ts";

export interface DrainSteps {
  /** Runs as the close starts: stop the timers, and reject any waiters with `refusal`, which is made only if read. */
  stop?(drain: { readonly refusal: ClosedError }): void;
  /** Runs once every holder has left. It passes its failures to `fail`. */
  cleanup?(): unknown;
  /** What the close is waiting for, if the count of holders does not say it. */
  describe?(): string;
  /** Milliseconds for which holders may go on before they are told to stop. Until then they are no sign of a leak. */
  grace?(): number;
}

/** Somebody who is waiting for the outcome of a close. */
interface Caller {
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * How every owner closes: refuse new work, wait until holders and work in
 * flight have left, clean up once, and tell every caller the one outcome.
 */
export class Drain {
  readonly label: string;
  readonly onError: OnError;
  /** Holders and work in flight. */
  count = 0;
  readonly #steps: DrainSteps;
  /** It only moves on, by `#beginDrain`, `#beginCleanup` and `#finish`. */
  #state: "open" | "draining" | "cleaning" | "finished" = "open";
  #purposes: Map<string, number> | undefined;
  #controller: AbortController | undefined;
  #reason: unknown;
  #refusal: ClosedError | undefined;
  #failures: Failure[] | undefined;
  #error: AggregateError | undefined;
  #callers: Set<Caller> | undefined;
  /** Set if the close outlasts the call that started it. */
  #whileClosing: Cancel[] | undefined;
  #watchers: EndWatcher | undefined;

  constructor(kind: string, options: OwnerOptions | undefined, steps: DrainSteps = {}) {
    this.label = options === undefined ? kind : checkOwner(kind, options);
    this.onError = options?.onError;
    this.#steps = steps;
  }

  /** Whether the close has started. */
  get closed(): boolean {
    return this.#state !== "open";
  }

  get finished(): boolean {
    return this.#state === "finished";
  }

  /** Aborts as the close starts. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.closed) this.#controller.abort(this.abortReason);
    return this.#controller.signal;
  }

  /** What the close aborts work with. It is not `refusal`: a waiter who is turned away has failed, and may retry. */
  get abortReason(): unknown {
    this.#reason ??= new ClosedError(`Cannot go on: ${this.label} is closed`);
    return markCancellation(this.#reason);
  }

  /** What the close rejects waiters with. */
  get refusal(): ClosedError {
    this.#refusal ??= new ClosedError(`Cannot go on: ${this.label} is closed`);
    return this.#refusal;
  }

  enter(purpose?: string): void {
    this.count++;
    if (purpose === undefined) return;
    this.#purposes ??= new Map();
    this.#purposes.set(purpose, (this.#purposes.get(purpose) ?? 0) + 1);
  }

  leave(purpose?: string): void {
    if (purpose !== undefined) {
      const rest = this.#purposes!.get(purpose)! - 1;
      if (rest > 0) this.#purposes!.set(purpose, rest);
      else this.#purposes!.delete(purpose);
    }
    this.count--;
    if (this.count > 0) return;
    if (this.#state === "draining") this.#beginCleanup();
    else if (this.#state === "cleaning") this.#finish();
  }

  /** Runs a piece of cleanup that the close waits for, then `done`, whatever its outcome. */
  track(work: () => unknown, done?: () => void): void {
    this.enter();
    const finish = () => {
      done?.();
      this.leave();
    };
    settle(work, finish, (error) => {
      this.fail(error);
      finish();
    });
  }

  /** A failed cleanup: it comes out of the close if one is under way, else goes to `onError`. */
  fail(error: unknown, label?: string): void {
    if (!this.closed || this.finished) return report(this.onError, error);
    this.#failures ??= [];
    this.#failures.push({ error, label });
  }

  /** A few holders' purposes, for a message. */
  purposes(): string {
    return listPurposes(this.#purposes ?? []);
  }

  describe(): string {
    return this.#steps.describe?.() ?? `${this.count} in use${this.purposes()}`;
  }

  /** Throws `ClosedError` once the close has started. */
  assertOpen(action: string): void {
    if (this.closed) throw new ClosedError(`Cannot ${action}: it is closed`);
  }

  /** Tells `watcher` once the close has ended without a failure. */
  watchEnd(watcher: EndWatcher): void {
    if (!this.finished) this.#watchers = addWatcher(this.#watchers, watcher);
    else if (!this.#error) watcher.leave();
  }

  /** Starts the close, if need be, and waits for it. The options bound only this wait. */
  close(options?: WaitOptions): Promise<void> {
    if (options !== undefined) return promised(() => this.#closeWithin(options));
    if (!this.closed) this.#beginDrain(undefined);
    return this.finished ? this.#outcome() : new Promise((resolve, reject) => this.#addCaller({ resolve, reject }));
  }

  /** Starts the close without waiting. If nobody waits when it fails, `onError` is told. */
  start(reason?: unknown): void {
    if (this.closed) return;
    this.#beginDrain(reason);
    if (this.finished) this.#reportIfUnheard();
  }

  /** Even with a `timeout` of 0, the caller gets the outcome of a close that needs no timer or I/O. */
  #closeWithin(options: WaitOptions): Promise<void> {
    const action = `close ${this.label}`;
    checkWait(action, options);
    if (this.finished) return this.#outcome();
    let caller!: Caller;
    const outcome = new Promise<void>((resolve, reject) => {
      caller = { resolve, reject };
    });
    this.#addCaller(caller);
    this.start();
    const expired = (timeout: number) => timeoutError(action, timeout, this.describe());
    const waiting = race(outcome, { signal: options.signal, timeout: options.timeout, expired, onError: this.onError });
    return Promise.resolve(waiting).finally(() => this.#callers!.delete(caller));
  }

  #addCaller(caller: Caller): void {
    this.#callers ??= new Set();
    this.#callers.add(caller);
  }

  #outcome(): Promise<void> {
    return this.#error ? Promise.reject(this.#error) : Promise.resolve();
  }

  #beginDrain(reason: unknown): void {
    this.#state = "draining";
    this.#reason = reason;
    // Counted, so that a holder who leaves during these steps cannot start the cleanup under them.
    this.enter();
    this.#steps.stop?.(this);
    this.#controller?.abort(this.abortReason);
    this.leave();
    if (this.finished) return;
    const stopWatching = this.#state === "draining" ? this.#watchForLeaks() : noop;
    this.#whileClosing = [announceClose(this), stopWatching];
  }

  /** The cleanup is counted too, so the close finishes when it has ended, with whatever work it has added. */
  #beginCleanup(): void {
    this.#state = "cleaning";
    this.enter();
    let cleaning: unknown;
    try {
      cleaning = this.#steps.cleanup?.();
    } catch (error) {
      this.fail(error);
    }
    if (isThenable(cleaning)) this.track(() => cleaning);
    this.leave();
  }

  #finish(): void {
    this.#state = "finished";
    if (this.#failures) this.#error = aggregate(`close ${this.label} cleanly`, this.#failures);
    else announceEnd(this.#watchers);
    this.#failures = undefined;
    this.#callers?.forEach(({ resolve, reject }) => this.#error ? reject(this.#error) : resolve());
    // Otherwise whoever started the close is still on the stack, and passes a failure on.
    if (!this.#whileClosing) return;
    this.#whileClosing.forEach((stop) => stop());
    this.#reportIfUnheard();
  }

  #reportIfUnheard(): void {
    if (this.#error && !this.#callers?.size) report(this.onError, this.#error);
  }

  #watchForLeaks(): Cancel {
    return watchClose(this, this.#steps.grace?.() ?? 0, (leak) => {
      // With no `onError` it is printed, and once is enough.
      if (!this.onError) markReported(this);
      report(this.onError, leak);
    });
  }
}
