import { promised } from "../../core/callbacks.ts";
import { beginWait, checkInterval, checkString } from "../../core/options/checks.ts";
import { Drain } from "../../core/close/drain.ts";
import { race, timeoutError } from "../../core/abort/race.ts";
import { show } from "../../core/text.ts";
import type { AcquireOptions, WaitOptions } from "../../core/types.ts";
import { madeRecorder } from "../../core/lease/made.ts";
import { Calls } from "./calls.ts";
import { Discovery } from "./discovery.ts";
import { checkAddresses, Members } from "./members.ts";
import { readSettings } from "./settings.ts";
import type { CallOptions, ClusterOptions, ClusterStats, NodeAttempt, NodeInfo, NodeLease } from "../types.ts";

/**
 * Spreads calls over interchangeable nodes, takes those that fail out of use, and
 * brings them back. It repeats a call only if you say that is safe.
 *
 * @example
 * ```ts
 * import { Cluster, SharedPool } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const connect = (address: string) => address === "a" ? Promise.reject(new Error("refused")) : { address };
 * await using cluster = new Cluster({ pool: new SharedPool({ create: connect }), nodes: ["a", "b"] });
 * assertEquals(await cluster.run((client) => client.address), "b");
 * ```
 */
export class Cluster<T> implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #members: Members<T>;
  readonly #discovery: Discovery | undefined;
  readonly #calls: Calls<T>;
  #ejected = 0;

  /** Makes a cluster whose nodes all start as active. It connects on demand. */
  constructor(options: ClusterOptions<T>) {
    const action = "create cluster";
    const drain = new Drain("cluster", options, {
      stop: () => {
        this.#discovery?.stop();
        for (const node of this.#members.nodes.values()) node.stop();
      },
      cleanup: () => options.pool.close(),
    });
    this.#drain = drain;
    const { strategy, ...settings } = readSettings(action, options);
    this.#members = new Members({
      ...settings,
      drain,
      options,
      onEjected: () => this.#ejected++,
      onChange: () => {
        this.#members.waiters.check();
        this.#discovery?.askSoonerIfNeeded();
      },
    }, strategy);

    const { nodes, refreshInterval } = options;
    if (typeof nodes === "function") {
      this.#discovery = new Discovery(drain, {
        interval: checkInterval(action, "refreshInterval", refreshInterval ?? 30_000),
        timeout: settings.checkTimeout,
        discover: nodes,
        apply: (addresses) => this.setNodes(addresses),
        hasActiveNode: () => this.#members.hasActive,
      });
    } else if (refreshInterval === undefined) {
      this.#members.set(checkAddresses(action, nodes));
    } else {
      throw new TypeError(`Cannot ${action}: "refreshInterval" is given, but "nodes" is a fixed list`);
    }
    this.#calls = new Calls(options, { drain, members: this.#members, discovery: this.#discovery });
    madeRecorder()?.(this, drain.label, () => drain.closed ? undefined : [options.pool]);
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Calls `fn` with a client of an active node, or of an inactive one if none is active. If connecting fails, the call
   * moves on to the next node. If `fn` fails, it is repeated only if `retry.isRetriable` says so.
   *
   * @param fn Gets the client, and the node's `address`, the number of the `attempt` and a `signal` to pass on.
   * @param options `signal` and `timeout` cover all attempts, and the pauses between them.
   * @returns The result of `fn`.
   * @throws {NoNodeError} If no node can take the call. Its `errors` has each node's last error.
   * @throws {TimeoutError} If `timeout` passes.
   * @throws {ClosedError} If the cluster starts closing before `fn` is called.
   */
  run<R>(fn: (client: T, attempt: NodeAttempt) => R | PromiseLike<R>, options?: CallOptions): Promise<R> {
    return this.#calls.run(undefined, fn, options);
  }

  /**
   * Like {@linkcode Cluster.run}, but on the node at `address`, which must be listed and active.
   */
  runOn<R>(
    address: string,
    fn: (client: T, attempt: NodeAttempt) => R | PromiseLike<R>,
    options?: CallOptions,
  ): Promise<R> {
    return promised(() => this.#calls.run(checkString("run on a node", "address", address), fn, options));
  }

  /**
   * Lends a client of an active node. The cluster does not learn how your calls go, so call
   * {@linkcode Cluster.failover} if the node turns out to be down.
   *
   * @returns A lease whose `value` is the client, and whose `address` is its node.
   * @throws {NoNodeError} If no node can give a client.
   */
  acquire(options?: AcquireOptions): Promise<NodeLease<T>> {
    return this.#calls.acquire(options);
  }

  /** Adds a node, which gets calls once `check` has passed, or gives an eliminated one a new start. */
  add(address: string): void {
    this.#drain.assertOpen(`add to ${this.#drain.label}`);
    const node = this.#members.nodes.get(checkString("add a node", "address", address));
    if (node?.state === "eliminated") node.reconnect();
    else this.#members.set([...this.#members.nodes.keys(), address]);
  }

  /**
   * Stops sending calls to a node, and waits until its calls have ended and its clients are closed.
   *
   * @param options `signal` and `timeout` end only the wait. The node stays removed.
   * @returns Whether the node was listed.
   */
  async remove(address: string, options: WaitOptions = {}): Promise<boolean> {
    const action = `remove ${show(address)} from ${this.#drain.label}`;
    beginWait(action, options);
    const node = this.#members.nodes.get(address);
    if (!node) return false;
    this.#members.set([...this.#members.nodes.keys()].filter((other) => other !== address));
    await race(node.retired, {
      signal: options.signal,
      timeout: options.timeout,
      expired: (timeout) => timeoutError(action, timeout, `${node.busy} in use`),
    });
    return true;
  }

  /** Replaces the list. Nodes that stay keep their state and clients, and the others go as with `remove`. */
  setNodes(addresses: readonly string[]): void {
    const action = `set the nodes of ${this.#drain.label}`;
    this.#drain.assertOpen(action);
    this.#members.set(checkAddresses(action, addresses));
  }

  /** Asks the discovery function now, and rejects with its failure. With a fixed list it does nothing. */
  async refresh(options: WaitOptions = {}): Promise<void> {
    const action = `refresh ${this.#drain.label}`;
    beginWait(action, options);
    this.#drain.assertOpen(action);
    const { signal, timeout } = options;
    const expired = (timeout: number) => timeoutError(action, timeout);
    await race(this.#discovery?.ask(), { signal, timeout, expired, onError: this.#drain.onError });
  }

  /** The current counts, and a total. */
  stats(): ClusterStats {
    const stats = { active: 0, inactive: 0, eliminated: 0, openCircuits: 0, inFlight: 0, ejected: this.#ejected };
    for (const { state, circuit, busy } of this.#members.nodes.values()) {
      stats[state]++;
      if (circuit !== "closed") stats.openCircuits++;
      stats.inFlight += busy;
    }
    return stats;
  }

  /** Each node's state now. */
  nodes(): NodeInfo[] {
    return [...this.#members.nodes.values()].map(({ address, state, circuit, busy, lastError }) => (
      { address, state, circuit, inFlight: busy, lastError }
    ));
  }

  /** Takes an active node out of use, as if it had failed. It rejoins when a check passes. */
  failover(address: string): void {
    const node = this.#members.find(`fail over in ${this.#drain.label}`, address);
    if (node.state === "active") node.fail(new Error(`Cannot use ${show(address)}: failover() was called`));
  }

  /**
   * Replaces every client once its calls have ended, and checks each inactive or eliminated node at once. Resolves
   * when those checks have finished.
   */
  async reconnectAll(): Promise<void> {
    this.#drain.assertOpen(`reconnect ${this.#drain.label}`);
    await Promise.all([...this.#members.nodes.values()].map((node) => node.reconnect()));
  }

  /** Rejects the calls that are connecting or pausing, waits for the rest, and closes the pool. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
