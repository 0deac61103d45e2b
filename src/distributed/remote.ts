import { explain } from "../core/aggregate.ts";
import { noop, promised, report } from "../core/callbacks.ts";
import type { Drain } from "../core/close/drain.ts";
import { TimeoutError } from "../core/errors.ts";
import { race, timeoutError } from "../core/abort/race.ts";
import type { WaitOptions } from "../core/types.ts";
import { isInstance } from "../core/thrown.ts";
import type { Claim, LeaseStore } from "./store.ts";

/** The error for a store that has not answered in time. */
export function noAnswer(timeout: number): TimeoutError {
  return timeoutError("get an answer from the store", timeout);
}

interface AskOptions extends WaitOptions {
  /** Called if the request ends, in any way, after it was given up on. */
  late?: () => void;
}

/** A store, with a bound on every request: an answer that takes a whole TTL is of no use. */
export class Remote {
  readonly store: LeaseStore;
  readonly ttl: number;
  readonly drain: Drain;

  constructor(store: LeaseStore, ttl: number, drain: Drain) {
    this.store = store;
    this.ttl = ttl;
    this.drain = drain;
  }

  ask<T>(request: () => Promise<T>, { signal, timeout = Infinity, late = noop }: AskOptions = {}): Promise<T> {
    return race(promised(request), {
      signal,
      timeout: Math.min(timeout, this.ttl),
      expired: noAnswer,
      late,
      onError: late,
    }) as Promise<T>;
  }

  /**
   * Frees a slot that may have been granted. If that fails, the slot expires. It is reported
   * if there is a `label`, which is left out where somebody has heard of the trouble already.
   */
  giveBack(claim: Claim, done?: () => void, label?: string): void {
    const failed = (error: unknown) => {
      if (label) report(this.drain.onError, storeFailure(`release ${label}`, error));
    };
    if (this.drain.finished) promised(() => this.store.release(claim)).catch(failed).then(done);
    else this.drain.track(() => this.ask(() => this.store.release(claim)).catch(failed), done);
  }
}

/** Says what could not be done, with what the store threw as the cause. */
export function storeFailure(action: string, cause: unknown): Error {
  const message = `Cannot ${action}: ${explain(cause)}`;
  return isInstance(cause, TimeoutError) ? new TimeoutError(message, { cause }) : new Error(message, { cause });
}
