import { exponentialBackoff } from "../core/retry/backoff.ts";
import { promised } from "../core/callbacks.ts";
import { type Cancel, startTimer } from "../core/time/timer.ts";
import type { Refusal } from "./store.ts";

/** When to ask a store again for a name. */
export class Pacer {
  readonly #ttl: number;
  readonly #limit: number;
  /** Answers in a row that showed no progress. */
  #misses = 0;
  #ahead: number | undefined;

  constructor(ttl: number, limit: number) {
    this.#ttl = ttl;
    this.#limit = limit;
  }

  reset(): void {
    this.#misses = 0;
    this.#ahead = undefined;
  }

  /** Calls `again`, once, when it is time. With no `refusal`, the store has failed. */
  pause(refusal: Refusal | undefined, again: () => void): Cancel {
    const { ahead, changed } = refusal ?? {};
    this.#misses = ahead === this.#ahead ? this.#misses + 1 : 1;
    this.#ahead = ahead;
    if (ahead === undefined) return startTimer(this.#backoff(), again);
    // A place lasts a TTL from the last time that it was asked for.
    const keepPlace = this.#ttl / 3;
    if (!changed) {
      // The further back, the less often: a hundred processes ask about five times as much as one.
      const turn = Math.min(1 + this.#misses, 10);
      return startTimer(Math.min(keepPlace, turn * (1 + ahead / this.#limit)), again);
    }
    const watching = new AbortController();
    const stopKeepingPlace = startTimer(keepPlace, again);
    let stopPolling: Cancel | undefined;
    const onChange = () => {
      if (!watching.signal.aborted) again();
    };
    // The next claim shows whether the store is in trouble.
    const onWatchFailure = () => {
      if (!watching.signal.aborted) stopPolling = startTimer(this.#backoff(), again);
    };
    promised(() => changed(watching.signal)).then(onChange, onWatchFailure);
    return () => {
      stopKeepingPlace();
      watching.abort();
      stopPolling?.();
    };
  }

  /** The pause when there is no place in a queue to go by. */
  #backoff(): number {
    const backoff = exponentialBackoff({ initial: 20, max: 250, jitter: 0.5 });
    return backoff(this.#misses, undefined);
  }
}
