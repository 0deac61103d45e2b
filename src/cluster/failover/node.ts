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
import { PanicModeGate } from "./panic_mode_gate.ts";
import { type EliminationLimits, type FailureSource, TrackRecord } from "./track_record.ts";
import type { ClusterOptions, NodeState } from "../types.ts";

/** What the nodes of one cluster have in common. */
export interface NodeContext<T> {
  readonly drain: Drain;
  readonly options: ClusterOptions<T>;
  readonly checkInterval: number;
  readonly checkTimeout: number;
  readonly eliminateAfter: EliminationLimits;
  /** An active node has been taken out of use. `onChange` follows. */
  onEjected(): void;
  /** A node's state has changed, or its circuit has opened. */
  onChange(): void;
}

/**
 * One node's health: its state, its checks, and its way back.
 *
 * ```text
 *               a call, connect or check
 *               fails, or failover()                 eliminateAfter is reached
 * +--------+ ---------------------------> +----------+ ---------------------> +------------+
 * | active |                              | inactive |                        | eliminated |
 * +--------+ <--------------------------- +----------+ <--------------------- +------------+
 *               a check passes                       add(), reconnectAll()
 * ```
 *
 * - An active node gets calls unless its circuit is open. With a `check`, it is checked each `checkInterval`.
 * - An inactive one gets calls only through its `panicGate`, and is checked when its `TrackRecord` says.
 * - An eliminated one gets neither calls nor checks.
 *
 * A failure of an active node that reaches `eliminateAfter` skips "inactive". Every move but a passed check retires
 * the node's connections. The circuit is no part of the state, but a node that rejoins has it closed.
 */
export class Node<T> {
  readonly address: string;
  readonly breaker: CircuitBreaker | undefined;
  readonly panicGate: PanicModeGate = new PanicModeGate();
  state: NodeState;
  /** Grows each time its connections are retired. What happens to an older one says nothing of the node now. */
  connectionGeneration = 0;
  /** Grows each time its circuit changes, which voids the breaker's earlier permits. */
  circuitGeneration = 0;
  /** Calls and leases on it, those still connecting included. */
  busy = 0;
  lastError: unknown;
  /** Settles when the connections of every earlier generation are closed. */
  retired: Promise<unknown> = Promise.resolve();
  /** The first check of a node that began as inactive, while that is under way. */
  firstCheck: Promise<void> | undefined;
  readonly #cluster: NodeContext<T>;
  readonly #record: TrackRecord;
  readonly #alarm = Alarm.background(() => this.#onAlarm());
  #checking: AbortController | undefined;
  #followingConnect: AbortController | undefined;
  #reconnectCheck: Promise<void> | undefined;
  /** Whether an answered call has brought a check forward since it was last active. */
  #checkedEarly = false;
  #stopped = false;

  /** A node that begins as inactive is checked straight away. */
  constructor(address: string, cluster: NodeContext<T>, state: "active" | "inactive") {
    const { breaker, onError, onCircuitChange } = cluster.options;
    const onStateChange = (circuit: CircuitState) => {
      this.circuitGeneration++;
      if (circuit === "open") cluster.onChange();
      notify(onError, () => onCircuitChange?.(address, circuit));
      return (breaker as CircuitBreakerOptions).onStateChange?.(circuit);
    };
    this.address = address;
    this.breaker = breaker && new CircuitBreaker({ ...breaker, name: address, onError, onStateChange });
    this.state = state;
    this.#cluster = cluster;
    this.#record = new TrackRecord(cluster.eliminateAfter);
    if (state === "active") {
      this.#scheduleCheck();
    } else {
      // Not at once: the check may look for this node in the list.
      this.firstCheck = Promise.resolve().then(() => this.#check()).then(() => this.firstCheck = undefined);
    }
  }

  get circuit(): CircuitState {
    return this.breaker?.state ?? "closed";
  }

  /** Takes the node out of use, or keeps it out for longer. */
  fail(error: unknown, source: FailureSource = "other"): void {
    if (this.#stopped || this.state === "eliminated") return;
    this.lastError = error;
    if (this.state === "active") this.panicGate.reset();
    this.#record.recordFailure(source, this.state);
    this.#enter(this.#record.shouldEliminate ? "eliminated" : "inactive", { connections: "retire" });
  }

  /** A call could not connect. On an inactive node that was to be expected, and only the checks count. */
  connectFailed(error: unknown): void {
    if (this.state === "active") return this.fail(error);
    this.lastError = error;
    this.panicGate.connectFailed();
    this.retireConnections();
  }

  /** A call has failed in a way that says that the node is down. */
  callFailed(error: unknown): void {
    if (this.state === "active") return this.fail(error, "call");
    this.lastError = error;
    // The connection may be at fault, but one for each failed call would be a storm.
    if (this.panicGate.isPaused) return;
    this.panicGate.pause();
    this.retireConnections();
  }

  /** It has answered a call. If it did so while inactive, it need not wait for its check. */
  callAnswered(): void {
    this.#record.recordAnswer();
    if (this.state !== "inactive" || this.#checkedEarly) return;
    this.#checkedEarly = true;
    if (!this.#checking) this.#check();
  }

  /** The call that took it out of use has failed elsewhere too, so the fault was probably not the node's. */
  withdrawBlame(): void {
    if (this.state !== "inactive" || this.#checking || !this.#record.canWithdrawFailure) return;
    this.#record.withdrawFailure();
    this.#check();
  }

  /** Waits for a connect in the place of a caller who gave up, or nobody would hear how it ends. */
  async followConnect(): Promise<void> {
    const { drain, checkTimeout: timeout, options: { pool } } = this.#cluster;
    if (this.#followingConnect || this.#stopped || pool.isFull?.(this.address)) return;
    this.#followingConnect = new AbortController();
    const { signal } = this.#followingConnect;
    const generation = this.connectionGeneration;
    drain.enter();
    try {
      const lease = await untracked(() => pool.acquire(this.address, { signal, timeout, purpose: "health check" }));
      lease.release();
    } catch (error) {
      const wasCalledOff = signal.aborted || isCancellation(error);
      if (!wasCalledOff && !this.#gotNoTurn(error, generation)) this.connectFailed(error);
    } finally {
      this.#followingConnect = undefined;
      drain.leave();
    }
  }

  /** Drops the connections, and checks at once whether a node that is out of use can rejoin. */
  async reconnect(): Promise<void> {
    if (this.state === "eliminated") this.#record.restart();
    this.#enter(this.state === "active" ? "active" : "inactive", { connections: "retire" });
    if (this.state !== "inactive" || this.#stopped) return;
    this.#reconnectCheck = this.#check();
    // A later call replaces this check with its own, and then that one is waited for.
    let awaited: Promise<void> | undefined;
    while (awaited !== this.#reconnectCheck) {
      awaited = this.#reconnectCheck;
      await awaited;
    }
  }

  /** Ends its checks for good. */
  stop(): void {
    this.#stopped = true;
    this.#alarm.clear();
    const reason = new ClosedError(`Cannot check ${show(this.address)}: it is no longer wanted`);
    this.#checking?.abort(reason);
    this.#followingConnect?.abort(reason);
  }

  /** Closes its clients as they come free. Later calls get new ones. */
  retireConnections(): void {
    const { drain, options: { pool } } = this.#cluster;
    this.connectionGeneration++;
    const removal = pool.remove(this.address).catch((error) => drain.fail(error));
    this.retired = Promise.all([this.retired, removal]).then(noop);
  }

  /** Every move goes through here, even one to the same state. It calls off the check that is under way. */
  #enter(state: NodeState, { connections }: { connections: "keep" | "retire" }): void {
    const { onError, onStateChange } = this.#cluster.options;
    const before = this.state;
    const checking = this.#checking;
    this.state = state;
    this.#checking = undefined;
    if (state === "active") this.#checkedEarly = false;
    this.#scheduleCheck();
    if (connections === "retire") this.retireConnections();
    checking?.abort();
    if (state === before) return;
    if (before === "active") this.#cluster.onEjected();
    this.#cluster.onChange();
    notify(onError, () => onStateChange?.(this.address, state));
  }

  #scheduleCheck(): void {
    this.#alarm.clear();
    if (this.#stopped || this.state === "eliminated") return;
    const { options, checkInterval } = this.#cluster;
    if (this.state === "inactive") this.#alarm.ringBy(this.#record.nextCheckAt);
    else if (options.check) this.#alarm.ringBy(now() + checkInterval);
  }

  #onAlarm(): void {
    if (this.state === "inactive" && this.#record.shouldEliminate) this.#enter("eliminated", { connections: "retire" });
    else this.#check();
  }

  /** Connects, and runs the user's `check` if there is one. It replaces a check that is under way. */
  async #check(): Promise<void> {
    if (this.#stopped) return;
    const { drain, checkTimeout: timeout, options: { pool } } = this.#cluster;
    this.#checking?.abort();
    this.#checking = new AbortController();
    const { signal } = this.#checking;
    const generation = this.connectionGeneration;
    let connected = false;
    const useClient = (client: T, lease?: { destroy(): void }) => {
      connected = true;
      return this.#checkClient(client, lease, signal);
    };
    this.#alarm.clear();
    drain.enter();
    try {
      await untracked(() => pool.run(this.address, useClient, { signal, timeout, purpose: "health check" }));
      if (signal.aborted) return;
      this.#checking = undefined;
      this.#onCheckPassed();
    } catch (error) {
      if (signal.aborted) return;
      this.#checking = undefined;
      const isInconclusive = isCancellation(error) || (!connected && this.#gotNoTurn(error, generation));
      if (isInconclusive) this.#scheduleCheck();
      else this.fail(error);
    } finally {
      drain.leave();
    }
  }

  async #checkClient(client: T, lease: { destroy(): void } | undefined, signal: AbortSignal): Promise<void> {
    const { drain, checkTimeout: timeout, options: { check } } = this.#cluster;
    const expired = () => timeoutError(`check ${show(this.address)} of ${drain.label}`, timeout);
    const bounds = { timeout, signal, expired, onError: drain.onError };
    try {
      const verdict = await within((signal) => check?.(client, signal), bounds);
      if (isRefusal(verdict)) throw new Error(`Cannot use ${show(this.address)}: it failed its check`);
    } catch (error) {
      lease?.destroy();
      throw error;
    }
  }

  #onCheckPassed(): void {
    if (this.state === "inactive") {
      this.breaker?.reset();
      this.#record.recordRejoin();
    }
    if (this.circuit === "closed") this.lastError = undefined;
    this.#enter("active", { connections: "keep" });
  }

  /** Whether a wait for a client failed only because the pool was full, or the connections were retired meanwhile. */
  #gotNoTurn(error: unknown, generation: number): boolean {
    return isCrowded(error) || generation !== this.connectionGeneration;
  }
}
