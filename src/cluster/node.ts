import { recoveryPause } from "../core/backoff.ts";
import { isRefusal, noop, notify } from "../core/callbacks.ts";
import { now } from "../core/clock.ts";
import { isCrowded } from "../core/crowding.ts";
import type { Drain } from "../core/drain.ts";
import { ClosedError } from "../core/errors.ts";
import { untracked } from "../core/leaks.ts";
import { timeoutError, within } from "../core/race.ts";
import { show } from "../core/text.ts";
import { Alarm } from "../core/timer.ts";
import { CircuitBreaker } from "./circuit_breaker.ts";
import type { ClusterOptions, NodeState } from "./types.ts";

/** What the nodes of one cluster have in common. */
export interface NodeContext<T> {
  readonly drain: Drain;
  readonly options: ClusterOptions<T>;
  readonly checkInterval: number;
  readonly checkTimeout: number;
  readonly eliminateAfter: { failures: number; duration: number };
}

/** One node's health: its state, its checks, and its way back. */
export class Node<T> {
  readonly address: string;
  readonly breaker: CircuitBreaker | undefined;
  state: NodeState = "active";
  /** Counts its sets of connections. What happens to an old set says nothing of the node now. */
  era = 0;
  busy = 0;
  lastError: unknown;
  /** Settles when the connections of every earlier era are closed. */
  retired: Promise<unknown> = Promise.resolve();
  readonly #cluster: NodeContext<T>;
  readonly #alarm = new Alarm(() => this.#ring(), true);
  #checking: AbortController | undefined;
  #reconnecting: Promise<void> | undefined;
  #failures = 0;
  #giveUpAt = Infinity;
  #stopped = false;

  constructor(address: string, cluster: NodeContext<T>) {
    const { breaker, onError } = cluster.options;
    this.address = address;
    this.breaker = breaker && new CircuitBreaker({ ...breaker, name: address, onError });
    this.#cluster = cluster;
    this.#schedule();
  }

  /** Takes the node out of use, unless the failure is from connections that it no longer has. */
  fail(error: unknown, era: number = this.era): void {
    if (era !== this.era || this.#stopped || this.state === "eliminated") return;
    const { failures, duration } = this.#cluster.eliminateAfter;
    this.lastError = error;
    if (this.state === "active") this.#giveUpAt = now() + duration;
    this.#enter(++this.#failures >= failures || now() >= this.#giveUpAt ? "eliminated" : "inactive", true);
  }

  /** Drops the connections, and checks at once whether a node that is out of use can rejoin. */
  async reconnect(): Promise<void> {
    if (this.state === "eliminated") {
      [this.#failures, this.#giveUpAt] = [0, now() + this.#cluster.eliminateAfter.duration];
    }
    this.#enter(this.state === "active" ? "active" : "inactive", true);
    if (this.state !== "inactive" || this.#stopped) return;
    this.#reconnecting = this.#check();
    // A later call replaces this check with its own.
    for (let awaited; awaited !== this.#reconnecting;) await (awaited = this.#reconnecting);
  }

  stop(): void {
    this.#stopped = true;
    this.#alarm.clear();
    this.#checking?.abort(new ClosedError(`Cannot check ${show(this.address)}: it is no longer wanted`));
  }

  retire(): void {
    const { drain, options: { pool } } = this.#cluster;
    this.era++;
    this.retired = Promise.all([this.retired, pool.remove(this.address).catch((error) => drain.fail(error))]).then(
      noop,
    );
  }

  #enter(state: NodeState, retiring: boolean): void {
    const { onError, onStateChange } = this.#cluster.options;
    const changed = state !== this.state;
    const checking = this.#checking;
    this.state = state;
    this.#checking = undefined;
    this.#schedule();
    if (retiring) this.retire();
    checking?.abort();
    if (changed) notify(onError, () => onStateChange?.(this.address, state));
  }

  #schedule(): void {
    this.#alarm.clear();
    if (this.#stopped || this.state === "eliminated") return;
    const { options, checkInterval } = this.#cluster;
    if (this.state === "active") return this.#alarm.ringBy(options.check ? now() + checkInterval : Infinity);
    this.#alarm.ringBy(Math.min(this.#giveUpAt, now() + recoveryPause(this.#failures)));
  }

  #ring(): void {
    if (this.state === "inactive" && now() >= this.#giveUpAt) this.#enter("eliminated", false);
    else this.#check();
  }

  async #check(): Promise<void> {
    const { drain, checkTimeout: timeout, options: { pool, check } } = this.#cluster;
    this.#checking?.abort();
    const controller = this.#checking = new AbortController();
    const { signal } = controller;
    const action = `check ${show(this.address)} of ${drain.label}`;
    let connected = false;
    const examine = async (client: T, lease?: { destroy(): void }) => {
      connected = true;
      const bounds = { timeout, signal, expired: () => timeoutError(action, timeout), onError: drain.onError };
      try {
        const verdict = await within((signal) => check?.(client, signal), bounds);
        if (isRefusal(verdict)) throw new Error(`Cannot use ${show(this.address)}: it failed its check`);
      } catch (error) {
        lease?.destroy();
        throw error;
      }
    };
    this.#alarm.clear();
    drain.enter();
    try {
      await untracked(() => pool.run(this.address, examine, { signal, timeout, purpose: "health check" }));
      if (signal.aborted) return;
      if (this.state === "inactive") this.breaker?.reset();
      [this.#failures, this.lastError, this.#checking] = [0, undefined, undefined];
      this.#enter("active", false);
    } catch (error) {
      if (signal.aborted) return;
      this.#checking = undefined;
      if (!connected && isCrowded(error)) this.#schedule();
      else this.fail(error);
    } finally {
      drain.leave();
    }
  }
}
