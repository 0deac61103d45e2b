import { isAbortEcho } from "../core/abort.ts";
import { recoveryPause } from "../core/backoff.ts";
import { report } from "../core/callbacks.ts";
import { now } from "../core/clock.ts";
import type { Drain } from "../core/drain.ts";
import { timeoutError, within } from "../core/race.ts";
import { Alarm } from "../core/timer.ts";

export interface DiscoveryRules {
  readonly interval: number;
  readonly timeout: number;
  discover(signal: AbortSignal): readonly string[] | PromiseLike<readonly string[]>;
  /** Takes the list, or throws if it is no list. */
  apply(addresses: readonly string[]): void;
}

/** Asks for a cluster's nodes, now and at intervals. After a failure it asks sooner. */
export class Discovery {
  /** Resolves when the first attempt has ended, in any way, and is then unset. */
  first: Promise<void> | undefined;
  lastError: unknown;
  readonly #drain: Drain;
  readonly #rules: DiscoveryRules;
  readonly #alarm = new Alarm(() => this.#refresh(), true);
  #failures = 0;

  constructor(drain: Drain, rules: DiscoveryRules) {
    this.#drain = drain;
    this.#rules = rules;
    // Not at once: the function may refer to the variable that the cluster is about to be put in.
    this.first = Promise.resolve().then(() => this.#refresh()).then(() => this.first = undefined);
  }

  stop(): void {
    this.#alarm.clear();
  }

  async #refresh(): Promise<void> {
    const { signal, label, onError } = this.#drain;
    const { discover, apply, interval, timeout } = this.#rules;
    if (signal.aborted) return;
    let pause = interval;
    try {
      const expired = () => timeoutError(`discover the nodes of ${label}`, timeout);
      const addresses = await within(discover, { signal, timeout, expired, onError });
      if (!signal.aborted) apply(addresses);
      [this.#failures, this.lastError] = [0, undefined];
    } catch (error) {
      pause = Math.min(interval, recoveryPause(++this.#failures));
      this.lastError = error;
      if (!signal.aborted || !isAbortEcho(error, signal.reason)) report(onError, error);
    }
    if (!signal.aborted) this.#alarm.ringBy(now() + pause);
  }
}
