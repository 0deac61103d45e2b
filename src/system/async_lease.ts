import { promised } from "../core/callbacks.ts";
import { announceClose } from "../core/close/unfinished_closes.ts";
import { GIVE_BACK } from "../core/lease/dropped.ts";
import type { Trace } from "../core/lease/leaks.ts";
import { Loan } from "../core/lease/loan.ts";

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

  /** `label` names it to someone who is waiting for `end`. */
  constructor(value: T, label: string, end: () => unknown, trace: Trace | undefined) {
    this.#end = end;
    this.#loan = new Loan(
      value,
      undefined,
      () => {
        const done = announceClose({ label, describe: () => "being released" });
        this.#ended = promised(this.#end).finally(done).then(() => {});
      },
      undefined,
      trace,
    );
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

  /** Ends the lease now, by `end` in place of its usual cleanup. Throws `ReleasedError` if it has ended. */
  protected endBy(end: () => unknown): T {
    const { value } = this;
    this.#end = end;
    this.#loan.release();
    return value;
  }
}
