import { explain } from "../core/aggregate.ts";
import { exponentialBackoff } from "../core/retry/backoff.ts";
import { type OnError, report } from "../core/callbacks.ts";
import { dropResult } from "../core/lease/dropped.ts";
import { type Attempt, checkOwnersRetry, mergeRetry, retryLoop } from "../core/retry/retry.ts";
import { isInstance } from "../core/thrown.ts";
import { ConflictError, OutcomeUnknownError } from "./errors.ts";
import type { SnapshotTransaction } from "./snapshot_transaction.ts";
import type { KeyValueTransaction, RunOptions } from "./types.ts";

interface Job<R> {
  action: string;
  begin(signal: AbortSignal): Promise<SnapshotTransaction>;
  fn(transaction: KeyValueTransaction, attempt: Attempt): R | PromiseLike<R>;
  onError: OnError;
}

/** The loop of `KeyValue.run`. At most one of its attempts commits, whether `fn` does that or the loop. */
export async function runTransaction<R>({ action, begin, fn, onError }: Job<R>, options: RunOptions): Promise<R> {
  if (options.retry !== undefined) checkOwnersRetry(action, options.retry, "retry");
  const usual = { maxAttempts: 100, backoff: exponentialBackoff({ initial: 5, max: 100, jitter: 1 }) };
  const retry = mergeRetry(action, usual, options.retry);
  let latest: SnapshotTransaction | undefined;
  /** The result of `fn`, after the loop's own commit. Set while that is under way, or may have been made. */
  let outcome: Promise<R> | undefined;

  async function runAttempt(attempt: Attempt): Promise<void> {
    const { signal } = attempt;
    const transaction = await begin(signal);
    signal.throwIfAborted();
    latest = transaction;
    let result: R | undefined;
    try {
      result = await fn(transaction, attempt);
      signal.throwIfAborted();
      const committing = transaction.state === "rolled-back" ? Promise.resolve() : transaction.commit({ signal });
      outcome = committing.then(() => result as R);
      // The loop is not shown the result: it would drop one that is committed after an abort, and still returned.
      await outcome;
    } catch (error) {
      if (!signal.aborted && transaction.state !== "unknown") outcome = undefined;
      await dropResult(result, onError);
      throw error;
    } finally {
      await transaction.rollback();
    }
  }

  function isRetriable(error: unknown): boolean {
    if (outcome || latest?.mayHaveCommitted || isInstance(error, OutcomeUnknownError)) return false;
    return isInstance(error, ConflictError) || (retry.isRetriable?.(error) ?? false);
  }

  function reportLateError(error: unknown): void {
    if (!outcome) report(onError, error);
  }

  try {
    const { signal, timeout } = options;
    await retryLoop(action, runAttempt, { ...retry, isRetriable, signal, timeout, onError: reportLateError });
  } catch (error) {
    // Only the commit knows whether it had left when the caller gave up.
    if (outcome) return await outcome;
    const isInDoubt = latest?.mayHaveCommitted && latest.state !== "committed";
    if (!isInDoubt || isInstance(error, OutcomeUnknownError)) throw error;
    const message = `Cannot ${action} for certain: it may have been written: ${explain(error)}`;
    throw new OutcomeUnknownError(message, { cause: error });
  }
  return await outcome!;
}
