import { isAbortEcho } from "../../core/abort/cancellation.ts";
import { report } from "../../core/callbacks.ts";
import { now } from "../../core/time/clock.ts";
import type { Drain } from "../../core/close/drain.ts";
import { NoNodeError } from "../../core/errors.ts";
import { timeoutError, within } from "../../core/abort/race.ts";
import { Alarm } from "../../core/time/timer.ts";
import { recoveryPause } from "./recovery_pause.ts";

export interface DiscoveryRules {
  readonly interval: number;
  readonly timeout: number;
  discover(signal: AbortSignal): readonly string[] | PromiseLike<readonly string[]>;
  /** Takes the list, or throws if it is no list. */
  apply(addresses: readonly string[]): void;
  hasActiveNode(): boolean;
}

/** Asks for a cluster's nodes, now and at intervals. After a failure, or while no node is active, it asks sooner. */
export class Discovery {
  /** Resolves when the first attempt has ended, in any way, and is then unset. */
  firstAttempt: Promise<void> | undefined;
  lastError: unknown;
  readonly #drain: Drain;
  readonly #rules: DiscoveryRules;
  readonly #alarm = Alarm.background(() => this.#askUnattended());
  /** Attempts in a row that failed, or left no node active. */
  #fruitlessAttempts = 0;
  /** Questions are numbered, since their answers may come out of order. */
  #lastAsked = 0;
  #lastApplied = 0;

  constructor(drain: Drain, rules: DiscoveryRules) {
    this.#drain = drain;
    this.#rules = rules;
    // Not at once: the function may refer to the variable that the cluster is about to be put in.
    this.firstAttempt = Promise.resolve().then(() => this.#askUnattended()).then(() => this.firstAttempt = undefined);
  }

  stop(): void {
    this.#alarm.clear();
  }

  /** The last node may have gone out of use. */
  askSoonerIfNeeded(): void {
    if (!this.#rules.hasActiveNode() && !this.#drain.closed) {
      this.#alarm.ringBy(now() + recoveryPause(this.#fruitlessAttempts + 1));
    }
  }

  /** Asks now. An answer never replaces that of a later question. */
  async ask(): Promise<void> {
    const { signal, label, onError } = this.#drain;
    const { discover, apply, timeout, hasActiveNode } = this.#rules;
    const action = `discover the nodes of ${label}`;
    const question = ++this.#lastAsked;
    let failed = false;
    try {
      signal.throwIfAborted();
      const addresses = await within(discover, {
        signal,
        timeout,
        expired: () => timeoutError(action, timeout),
        onError,
      });
      // More often a registry that has just restarted than a service with no node.
      if (Array.isArray(addresses) && addresses.length === 0) {
        throw new NoNodeError(`Cannot ${action}: the answer was empty, so the last list stays`);
      }
      if (signal.aborted || question < this.#lastApplied) return;
      apply(addresses);
      this.#lastApplied = question;
      this.lastError = undefined;
    } catch (error) {
      failed = true;
      this.lastError = error;
      throw error;
    } finally {
      if (failed || !hasActiveNode()) this.#fruitlessAttempts++;
      else this.#fruitlessAttempts = 0;
      this.#scheduleNext();
    }
  }

  #scheduleNext(): void {
    this.#alarm.clear();
    if (this.#drain.signal.aborted) return;
    const { interval } = this.#rules;
    const pause = this.#fruitlessAttempts > 0 ? Math.min(interval, recoveryPause(this.#fruitlessAttempts)) : interval;
    this.#alarm.ringBy(now() + pause);
  }

  #askUnattended(): Promise<void> {
    const { signal, onError } = this.#drain;
    return this.ask().catch((error) => {
      if (!signal.aborted || !isAbortEcho(error, signal.reason)) report(onError, error);
    });
  }
}
