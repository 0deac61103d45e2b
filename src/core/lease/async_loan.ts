import { promised } from "../callbacks.ts";
import { addWatcher, announceEnd, type EndWatcher, WATCH_END } from "../close/end_watchers.ts";
import { announceClose } from "../close/unfinished_closes.ts";
import { GIVE_BACK } from "./dropped.ts";
import type { Trace } from "./leaks.ts";
import { Loan } from "./loan.ts";

/** A lease that takes time to end, for `await using`. */
export interface AsyncLease<T> extends AsyncDisposable {
  /** The thing held. Throws `ReleasedError` once the lease has ended. */
  readonly value: T;
  /** Whether the lease has ended, or is ending. */
  readonly released: boolean;
  /** Ends the lease, and resolves when nothing of it is left. A second call only waits for the first. */
  release(): Promise<void>;
}

export class AsyncLoan<T> implements AsyncLease<T> {
  readonly #loan: Loan<T, undefined>;
  #end: () => unknown;
  #ended: Promise<void> | undefined;
  #hasEndedCleanly = false;
  #watchers: EndWatcher | undefined;

  /** `label` names it to someone who is waiting for `end`. */
  constructor(value: T, label: string, end: () => unknown, trace: Trace | undefined) {
    this.#end = end;
    this.#loan = new Loan(value, undefined, () => this.#startEnd(label), undefined, trace);
    if (trace) trace.subject = this;
  }

  get value(): T {
    return this.#loan.value;
  }

  get released(): boolean {
    return this.#loan.released;
  }

  release(): Promise<void> {
    this.#loan.release();
    return this.#ended!;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  [GIVE_BACK](): Promise<void> | void {
    // Whoever released it hears how that went.
    if (!this.released) return this.release();
  }

  [WATCH_END](watcher: EndWatcher): void {
    if (this.#hasEndedCleanly) watcher.leave();
    else this.#watchers = addWatcher(this.#watchers, watcher);
  }

  /** Ends the lease now, by `end` in place of its usual cleanup. Throws `ReleasedError` if it has ended. */
  protected endBy(end: () => unknown): T {
    const { value } = this;
    this.#end = end;
    this.#loan.release();
    return value;
  }

  #startEnd(label: string): void {
    const done = announceClose({ label, describe: () => "being released" });
    // The promise exists before `end` runs, because `end` may call `release`.
    let settleWith!: (result: Promise<unknown>) => void;
    const ending = new Promise((resolve) => {
      settleWith = resolve;
    });
    // After a failure its scopes keep it, since every later release fails too.
    this.#ended = ending.finally(done).then(() => {
      this.#hasEndedCleanly = true;
      announceEnd(this.#watchers);
      this.#watchers = undefined;
    });
    settleWith(promised(this.#end));
  }
}
