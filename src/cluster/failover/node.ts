import { isRefusal, noop, notify } from "../../core/callbacks.ts";
import { isCancellation } from "../../core/abort/cancellation.ts";
import { now } from "../../core/time/clock.ts";
import { isCrowded } from "../../core/wait/crowding.ts";
import type { Drain } from "../../core/close/drain.ts";
import { ClosedError } from "../../core/errors.ts";
import { untracked } from "../../core/lease/leaks.ts";
import { timeoutError, within } from "../../core/abort/race.ts";
import { show } from "../../core/text.ts";
import { Alarm } from "../../core/time/timer.ts";
import { CircuitBreaker, type CircuitBreakerOptions, type CircuitState } from "../breaker/circuit_breaker.ts";
import { LastResort } from "./panic_mode_gate.ts";
import { TrackRecord } from "./track_record.ts";
import type { ClusterOptions, NodeState } from "../types.ts";

/** What the nodes of one cluster have in common. */
export interface NodeContext<T> {
  readonly drain: Drain;
  readonly options: ClusterOptions<T>;
  readonly checkInterval: number;
  readonly checkTimeout: number;
  readonly eliminateAfter: { failures: number; duration: number };
  /** A node's state or circuit has changed. `ejected` is set if it was active, and no longer is. */
  changed(ejected: boolean): void;
}

/** One node's health: its state, its checks, and its way back. */
export class Node<T> {
  readonly address: string;
  readonly breaker: CircuitBreaker | undefined;
  readonly lastResort: LastResort = new LastResort();
  state: NodeState;
  /** Counts its sets of connections. What happens to an old set says nothing of the node now. */
  era = 0;
  /** Counts the changes of its circuit. */
  circuitEra = 0;
  busy = 0;
  lastError: unknown;
  /** Settles when the connections of every earlier era are closed. */
  retired: Promise<unknown> = Promise.resolve();
  /** The first check of a node that was added later, while that is under way. */
  admission: Promise<void> | undefined;
  readonly #cluster: NodeContext<T>;
  readonly #record: TrackRecord;
  readonly #alarm = Alarm.background(() => this.#ring());
  #checking: AbortController | undefined;
  #following: AbortController | undefined;
  #reconnecting: Promise<void> | undefined;
  #checkedEarly = false;
  #stopped = false;

  constructor(address: string, cluster: NodeContext<T>, checkFirst: boolean) {
    const { breaker, onError, onCircuitChange } = cluster.options;
    const onStateChange = (state: CircuitState) => {
      this.circuitEra++;
      if (state === "open") cluster.changed(false);
      notify(onError, () => onCircuitChange?.(address, state));
      return (breaker as CircuitBreakerOptions).onStateChange?.(state);
    };
    this.address = address;
    this.breaker = breaker && new CircuitBreaker({ ...breaker, name: address, onError, onStateChange });
    this.state = checkFirst ? "inactive" : "active";
    this.#cluster = cluster;
    this.#record = new TrackRecord(cluster.eliminateAfter);
    if (!checkFirst) this.#schedule();
    // Not at once: the check may look for this node in the list.
    else this.admission = Promise.resolve().then(() => this.#check()).then(() => this.admission = undefined);
  }

  get circuit(): CircuitState {
    return this.breaker?.state ?? "closed";
  }

  /** Takes the node out of use, or keeps it out for longer. */
  fail(error: unknown, inCall = false): void {
    if (this.#stopped || this.state === "eliminated") return;
    this.lastError = error;
    if (this.state === "active") this.lastResort.reset();
    this.#record.failed(this.state === "active", inCall);
    this.#enter(this.#record.isHopeless ? "eliminated" : "inactive", true);
  }

  /** A call could not connect. On an inactive node that was to be expected, and only the checks count. */
  connectFailed(error: unknown): void {
    if (this.state === "active") return this.fail(error);
    this.lastError = error;
    this.lastResort.connectFailed();
    this.retire();
  }

  /** A call has failed in a way that says that the node is down. */
  callFailed(error: unknown): void {
    if (this.state === "active") return this.fail(error, true);
    this.lastError = error;
    if (this.lastResort.mayReconnect()) this.retire();
  }

  /** It has answered a call. If that was as a last resort, it need not wait for its check. */
  served(): void {
    this.#record.served();
    if (this.state !== "inactive" || this.#checkedEarly) return;
    this.#checkedEarly = true;
    if (!this.#checking) this.#check();
  }

  /** The call that took it out of use has failed elsewhere too, so the fault was probably not the node's. */
  pardon(): void {
    if (this.state === "inactive" && !this.#checking && this.#record.pardon()) this.#check();
  }

  /** Waits for a connect in the place of a caller who gave up, or nobody would hear how it ends. */
  async followConnect(): Promise<void> {
    const { drain, checkTimeout: timeout, options: { pool } } = this.#cluster;
    if (this.#following || this.#stopped || pool.isFull?.(this.address)) return;
    const { signal } = this.#following = new AbortController();
    const { era } = this;
    drain.enter();
    try {
      (await untracked(() => pool.acquire(this.address, { signal, timeout, purpose: "health check" }))).release();
    } catch (error) {
      const isNoVerdict = signal.aborted || era !== this.era || isCrowded(error) || isCancellation(error);
      if (!isNoVerdict) this.connectFailed(error);
    } finally {
      this.#following = undefined;
      drain.leave();
    }
  }

  /** Drops the connections, and checks at once whether a node that is out of use can rejoin. */
  async reconnect(): Promise<void> {
    if (this.state === "eliminated") this.#record.restart();
    this.#enter(this.state === "active" ? "active" : "inactive", true);
    if (this.state !== "inactive" || this.#stopped) return;
    this.#reconnecting = this.#check();
    // A later call replaces this check with its own.
    for (let awaited; awaited !== this.#reconnecting;) await (awaited = this.#reconnecting);
  }

  stop(): void {
    this.#stopped = true;
    this.#alarm.clear();
    const reason = new ClosedError(`Cannot check ${show(this.address)}: it is no longer wanted`);
    for (const controller of [this.#checking, this.#following]) controller?.abort(reason);
  }

  retire(): void {
    const { drain, options: { pool } } = this.#cluster;
    this.era++;
    const removal = pool.remove(this.address).catch((error) => drain.fail(error));
    this.retired = Promise.all([this.retired, removal]).then(noop);
  }

  #enter(state: NodeState, retiring: boolean): void {
    const { onError, onStateChange } = this.#cluster.options;
    const before = this.state;
    const checking = this.#checking;
    this.state = state;
    this.#checking = undefined;
    if (state === "active") this.#checkedEarly = false;
    this.#schedule();
    if (retiring) this.retire();
    checking?.abort();
    if (state === before) return;
    this.#cluster.changed(before === "active");
    notify(onError, () => onStateChange?.(this.address, state));
  }

  #schedule(): void {
    this.#alarm.clear();
    if (this.#stopped || this.state === "eliminated") return;
    const { options, checkInterval } = this.#cluster;
    if (this.state === "inactive") this.#alarm.ringBy(this.#record.nextCheck);
    else if (options.check) this.#alarm.ringBy(now() + checkInterval);
  }

  #ring(): void {
    if (this.state === "inactive" && this.#record.isHopeless) this.#enter("eliminated", true);
    else this.#check();
  }

  async #check(): Promise<void> {
    if (this.#stopped) return;
    const { drain, checkTimeout: timeout, options: { pool, check } } = this.#cluster;
    this.#checking?.abort();
    const { signal } = this.#checking = new AbortController();
    const { era } = this;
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
      this.#checking = undefined;
      if (this.state === "inactive") {
        this.breaker?.reset();
        this.#record.rejoined();
      }
      if (this.circuit === "closed") this.lastError = undefined;
      this.#enter("active", false);
    } catch (error) {
      if (signal.aborted) return;
      this.#checking = undefined;
      const gotNoTurn = !connected && (isCrowded(error) || era !== this.era);
      if (gotNoTurn || isCancellation(error)) this.#schedule();
      else this.fail(error);
    } finally {
      drain.leave();
    }
  }
}
