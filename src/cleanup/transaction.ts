import { ask } from "../core/callbacks.ts";
import { addWatcher, announceEnd, type EndWatcher, WATCH_END } from "../core/close/end_watchers.ts";
import { checkCallbacks, checkFunction, checkOptions } from "../core/options/checks.ts";
import { ClosedError } from "../core/errors.ts";
import type { ReportOptions } from "../core/types.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { type Closer, closerFn } from "./closers.ts";

/** Options for {@linkcode Transaction}. */
export interface TransactionOptions extends ReportOptions {
  /** Makes the work permanent. */
  commit: () => unknown;
  /** Undoes the work. Called at most once. */
  rollback: () => unknown;
  /** Whether a commit that failed this way may still have happened, as when the reply is lost. */
  isOutcomeUnknown?: ((error: unknown) => boolean) | undefined;
}

/** `"unknown"` follows a commit that may have happened, or a rollback that failed. */
export type TransactionState = "open" | "committed" | "rolled-back" | "unknown";

/**
 * Rolls back at the end of its `await using` block, unless it was committed.
 *
 * @example
 * ```ts
 * import { Transaction } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const sent: string[] = [];
 * {
 *   await using tx = new Transaction({ commit: () => sent.push("COMMIT"), rollback: () => sent.push("ROLLBACK") });
 *   // The block ends without `await tx.commit()`.
 * }
 * assertEquals(sent, ["ROLLBACK"]);
 * ```
 */
export class Transaction implements AsyncDisposable {
  readonly #options: TransactionOptions;
  #state: TransactionState = "open";
  // A `Closer` runs its function once, and shares the outcome among its callers.
  #committing: Closer | undefined;
  #rollingBack: Closer | undefined;
  #watchers: EndWatcher | undefined;

  /** Wraps a transaction that the caller has already begun. */
  constructor(options: TransactionOptions) {
    const action = "create transaction";
    checkOptions(action, options);
    checkFunction(action, "commit", options.commit);
    checkFunction(action, "rollback", options.rollback);
    checkCallbacks(action, options, "isOutcomeUnknown", "onError");
    warnOfUnknown(action, options, ["commit", "rollback", "isOutcomeUnknown", "onError"]);
    this.#options = options;
  }

  /** Stays `"open"` until a commit or rollback has settled it. */
  get state(): TransactionState {
    return this.#state;
  }

  /**
   * Commits, once. A plain failure leaves the transaction open, to be rolled back
   * or committed again. After a rollback this rejects with `ClosedError`.
   */
  commit(): Promise<void> {
    if (this.#rollingBack && !this.#committing) {
      return Promise.reject(new ClosedError("Cannot commit transaction: a rollback came first"));
    }
    this.#committing ??= closerFn(() => this.#commit());
    return this.#committing.close();
  }

  /**
   * Rolls back, after any commit under way has failed. Does nothing unless the
   * state is `"open"`, so a commit that may have happened is never undone.
   */
  rollback(): Promise<void> {
    if (this.#state !== "open") return Promise.resolve();
    this.#rollingBack ??= closerFn(() => this.#rollback());
    return this.#rollingBack.close();
  }

  /** The same as `rollback()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.rollback();
  }

  /** @ignore */
  [WATCH_END](watcher: EndWatcher): void {
    if (this.#state === "open") this.#watchers = addWatcher(this.#watchers, watcher);
    else watcher.leave();
  }

  #end(state: TransactionState): void {
    this.#state = state;
    announceEnd(this.#watchers);
  }

  async #commit(): Promise<void> {
    const options = this.#options;
    try {
      await options.commit();
      this.#end("committed");
    } catch (error) {
      const isUnknown = () => options.isOutcomeUnknown?.(error);
      const mayHaveCommitted = ask(options.onError, "isOutcomeUnknown", isUnknown, { fallback: true });
      if (mayHaveCommitted) this.#end("unknown");
      else this.#committing = undefined;
      throw error;
    }
  }

  async #rollback(): Promise<void> {
    // The commit's own caller gets its error.
    if (this.#committing) await this.#committing.close().catch(() => {});
    if (this.#state !== "open") return;
    try {
      await this.#options.rollback();
      this.#end("rolled-back");
    } catch (error) {
      this.#end("unknown");
      throw error;
    }
  }
}
