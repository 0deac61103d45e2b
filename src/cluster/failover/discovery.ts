import { isAbortEcho } from "../../core/abort/abort.ts";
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
  first: Promise<void> | undefined;
  lastError: unknown;
  readonly #drain: Drain;
  readonly #rules: DiscoveryRules;
  readonly #alarm = Alarm.background(() => this.#askUnattended());
  /** Attempts in a row that left things bad. */
  #fruitless = 0;
  #asked = 0;
  #applied = 0;

  constructor(drain: Drain, rules: DiscoveryRules) {
    this.#drain = drain;
    this.#rules = rules;
    // Not at once: the function may refer to the variable that the cluster is about to be put in.
    this.first = Promise.resolve().then(() => this.#askUnattended()).then(() => this.first = undefined);
  }

  stop(): void {
    this.#alarm.clear();
  }

  /** The last node may have gone out of use. */
  reconsider(): void {
    if (!this.#rules.hasActiveNode() && !this.#drain.closed) {
      this.#alarm.ringBy(now() + recoveryPause(this.#fruitless + 1));
    }
  }

  /** Asks now. An answer never replaces that of a later question. */
  async ask(): Promise<void> {
    const { signal, label, onError } = this.#drain;
    const { discover, apply, interval, timeout, hasActiveNode } = this.#rules;
    const action = `discover the nodes of ${label}`;
    const number = ++this.#asked;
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
      if (signal.aborted || number < this.#applied) return;
      apply(addresses);
      [this.#applied, this.lastError] = [number, undefined];
    } catch (error) {
      failed = true;
      throw this.lastError = error;
    } finally {
      this.#fruitless = failed || !hasActiveNode() ? this.#fruitless + 1 : 0;
      this.#alarm.clear();
      const pause = Math.min(interval, this.#fruitless > 0 ? recoveryPause(this.#fruitless) : Infinity);
      if (!signal.aborted) this.#alarm.ringBy(now() + pause);
    }
  }

  #askUnattended(): Promise<void> {
    const { signal, onError } = this.#drain;
    return this.ask().catch((error) => {
      if (!signal.aborted || !isAbortEcho(error, signal.reason)) report(onError, error);
    });
  }
}
