import { aggregate, type Failure } from "../aggregate.ts";
import { type Eventually, noop, type OnError, promised, report, settle } from "../callbacks.ts";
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
import { WaitQueue } from "../wait/wait_queue.ts";

export interface DrainSteps {
  /** Runs as the close starts: stop the timers, and reject any waiters with `refusal`, which is made only if read. */
  stop?(drain: { readonly refusal: ClosedError }): void;
  /** Runs once every holder has left. It passes its failures to `fail`. */
  cleanup?(): unknown;
  /** What the close is waiting for, if the count of holders does not say it. */
  describe?(): string;
}

/**
 * How every owner closes: refuse new work, wait until holders and work in
 * flight have left, clean up once, and tell every caller the one outcome.
 */
export class Drain {
  readonly label: string;
  readonly onError: OnError;
  closed = false;
  finished = false;
  /** Holders and work in flight. */
  count = 0;
  readonly #steps: DrainSteps;
  #purposes: Map<string, number> | undefined;
  #controller: AbortController | undefined;
  #reason: unknown;
  #refusal: ClosedError | undefined;
  #failures: Failure[] | undefined;
  #error: AggregateError | undefined;
  #callers: WaitQueue<void> | undefined;
  #cleaning = false;
  #whileClosing: Cancel[] | undefined;
  #watchers: EndWatcher | undefined;
  /** Set while a caller is starting the close, who will hear of its outcome. */
  #isCallerStarting = false;

  constructor(kind: string, options: OwnerOptions | undefined, steps: DrainSteps = {}) {
    this.label = options === undefined ? kind : checkOwner(kind, options);
    this.onError = options?.onError;
    this.#steps = steps;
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
    if (this.count === 0 && this.closed) this.#onEmpty();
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
    // Many a close is over as soon as it has started, and needs no queue.
    if (options === undefined && !this.closed) {
      this.#isCallerStarting = true;
      this.start();
      this.#isCallerStarting = false;
      if (this.finished && !this.#error) return Promise.resolve();
    }
    return this.#wait(options === undefined ? {} : options);
  }

  #wait(options: WaitOptions): Promise<void> {
    return promised(() => {
      const action = `close ${this.label}`;
      checkWait(action, options);
      if (this.finished) return this.#error ? Promise.reject(this.#error) : undefined;
      if (options.timeout === 0) return this.#waitOneTurn(action, options.signal);
      this.#callers ??= new WaitQueue({
        expired: (timeout) => timeoutError(action, timeout, this.describe()),
        wake: () => this.start(),
      });
      return this.#callers.wait(options, undefined);
    });
  }

  /** Starts the close without waiting. If nobody waits when it fails, `onError` is told. */
  start(reason?: unknown): void {
    if (this.closed) return;
    this.closed = true;
    this.#reason = reason;
    // Counted, so that a holder who leaves during these steps cannot start the cleanup under them.
    this.enter();
    this.#steps.stop?.(this);
    this.#controller?.abort(this.abortReason);
    this.leave();
    if (this.finished) return;
    const stopWatching = this.#cleaning ? noop : watchClose(this, (leak) => this.#reportLeak(leak));
    this.#whileClosing = [announceClose(this), stopWatching];
  }

  /** A caller who will not wait still gets the outcome of a close that needs no timer or I/O. */
  #waitOneTurn(action: string, signal: AbortSignal | undefined): Eventually<void> {
    const giveUp = new AbortController();
    const closing = this.close({ signal: giveUp.signal });
    const expired = () => timeoutError(action, 0, this.describe());
    return race(closing, { signal, timeout: 0, expired, onError: this.onError }, giveUp);
  }

  #reportLeak(leak: Error): void {
    // With no `onError` it is printed, and once is enough.
    if (!this.onError) markReported(this);
    report(this.onError, leak);
  }

  /** Runs twice: when the last holder has left, and again when the cleanup, which is counted too, has ended. */
  #onEmpty(): void {
    if (this.finished) return;
    if (this.#cleaning) return this.#finish();
    this.#cleaning = true;
    this.track(() => this.#steps.cleanup?.());
  }

  #finish(): void {
    this.finished = true;
    this.#whileClosing?.forEach((stop) => stop());
    if (!this.#failures) {
      announceEnd(this.#watchers);
      return this.#callers?.grantAll();
    }
    this.#error = aggregate(`close ${this.label} cleanly`, this.#failures);
    this.#failures = undefined;
    if (this.#callers?.peek()) this.#callers.failAll(this.#error);
    else if (!this.#isCallerStarting) report(this.onError, this.#error);
  }
}
