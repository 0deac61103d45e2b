import { onAbort } from "../core/abort.ts";
import { ask } from "../core/callbacks.ts";
import { beginWait, checkFunction } from "../core/checks.ts";
import { isCrowded } from "../core/crowding.ts";
import type { Drain } from "../core/drain.ts";
import { type Trace, traceCall, untracked } from "../core/leaks.ts";
import { Loan } from "../core/loan.ts";
import { timeoutError, within } from "../core/race.ts";
import { mergeRetry, retryLoop } from "../core/retry.ts";
import { show } from "../core/text.ts";
import type { AcquireOptions } from "../core/types.ts";
import type { CircuitLease } from "./circuit_breaker.ts";
import type { Discovery } from "./discovery.ts";
import { type Members, noNodeError } from "./members.ts";
import type { Node } from "./node.ts";
import type { CallOptions, ClusterOptions, NodeAttempt, NodeLease } from "./types.ts";

/** One call's search for a node. */
interface Search<T> {
  action: string;
  signal: AbortSignal;
  /** Set if only this node will do. */
  address: string | undefined;
  /** Nodes on which this call has already failed. */
  failed: Set<Node<T>>;
}

/** A call's stay on one node. Once `connected`, it is the user's turn, and nothing moves on by itself. */
interface Visit<T> {
  node: Node<T>;
  era: number;
  permit: CircuitLease | undefined;
  connected: boolean;
}

/** The way of a call through a cluster: to a node, into the user's function, and on to another node. */
export class Calls<T> {
  readonly #options: ClusterOptions<T>;
  readonly #drain: Drain;
  readonly #members: Members<T>;
  readonly #discovery: Discovery | undefined;

  constructor(options: ClusterOptions<T>, drain: Drain, members: Members<T>, discovery: Discovery | undefined) {
    this.#options = options;
    this.#drain = drain;
    this.#members = members;
    this.#discovery = discovery;
  }

  async run<R>(
    address: string | undefined,
    fn: (client: T, attempt: NodeAttempt) => R | PromiseLike<R>,
    options: CallOptions = {},
  ): Promise<R> {
    const { label, onError } = this.#drain;
    const action = `run on ${label}`;
    checkFunction(action, "fn", fn);
    const trace = this.#begin(action, options);
    const { attemptTimeout: timeout, isRetriable, ...retry } = mergeRetry(action, this.#options.retry, options.retry);
    const failed = new Set<Node<T>>();
    // Set until a retry is decided, or a close could replace the outcome of a call that was carried out.
    let calling = false;
    const attempt = (number: number, signal: AbortSignal) =>
      this.#reach(
        { action, signal, address, failed },
        (visit) =>
          this.#options.pool.run(visit.node.address, async (client, lease) => {
            signal.throwIfAborted();
            calling = visit.connected = true;
            trace?.open();
            try {
              const call = (signal: AbortSignal) =>
                fn(client, { address: visit.node.address, attempt: number, signal });
              return await this.#call(visit, call, { signal, timeout }, lease);
            } finally {
              failed.add(visit.node);
              trace?.close();
            }
          }, { signal, timeout, purpose: options.purpose }),
      );
    return await this.#during(
      options,
      () => !calling,
      (signal) =>
        retryLoop(action, (each) => attempt(each.attempt, each.signal), {
          ...retry,
          isRetriable: (error) => {
            const again = !this.#drain.closed && (isRetriable?.(error) ?? false);
            calling &&= !again;
            return again;
          },
          signal,
          timeout: options.timeout,
          onError,
        }),
    );
  }

  async acquire(options: AcquireOptions = {}): Promise<NodeLease<T>> {
    const { label, onError } = this.#drain;
    const action = `acquire from ${label}`;
    const trace = this.#begin(action, options);
    const { purpose } = options;
    const timeout = this.#options.retry?.attemptTimeout;
    const lend = (signal: AbortSignal) =>
      this.#reach({ action, signal, address: undefined, failed: new Set() }, async (visit) => {
        const { node } = visit;
        const lease = await this.#options.pool.acquire(node.address, { signal, timeout, purpose });
        visit.connected = true;
        node.busy++;
        this.#drain.enter(purpose);
        const loan = new Loan(
          lease.value,
          undefined,
          () => {
            node.busy--;
            lease.release();
            this.#drain.leave(purpose);
          },
          purpose,
          trace,
        );
        return Object.assign(loan, { address: node.address });
      });
    const expired = (timeout: number) => timeoutError(action, timeout, this.#members.describe());
    return await this.#during(
      options,
      () => true,
      (signal) =>
        within(lend, { timeout: options.timeout, signal, expired, onError, late: (lease) => lease.release() }),
    );
  }

  #begin(action: string, options: AcquireOptions): Trace | undefined {
    beginWait(action, options);
    this.#drain.assertOpen(action);
    return traceCall(this.#drain.label, options.purpose, this.#drain);
  }

  /** Keeps the cluster from finishing its close, and gives `work` a signal that a close aborts if it `isWaiting`. */
  async #during<R>(
    { signal, purpose }: AcquireOptions,
    isWaiting: () => boolean,
    work: (signal: AbortSignal) => R | PromiseLike<R>,
  ): Promise<R> {
    const controller = new AbortController();
    const subscriptions = [
      onAbort(signal, (reason) => controller.abort(reason)),
      onAbort(this.#drain.signal, (reason) => isWaiting() && controller.abort(reason)),
    ];
    this.#drain.enter(purpose);
    try {
      return await work(controller.signal);
    } finally {
      for (const unsubscribe of subscriptions) unsubscribe();
      this.#drain.leave(purpose);
    }
  }

  /** Makes the user's call, and draws the conclusions about its node. */
  async #call<R>(
    { node, era, permit }: Visit<T>,
    call: (signal: AbortSignal) => R | PromiseLike<R>,
    bounds: { signal: AbortSignal; timeout: number | undefined },
    lease: { destroy(): void } | undefined,
  ): Promise<R> {
    const { onError, isNodeFailure } = this.#options;
    let hung = false;
    const expired = (timeout: number) => (hung = true, timeoutError(`call ${show(node.address)}`, timeout));
    try {
      const result = await within(call, { ...bounds, expired, onError });
      permit?.succeed();
      return result;
    } catch (error) {
      // The call may still be using the client, so nobody else may get it.
      if (hung || bounds.signal.aborted) lease?.destroy();
      if (bounds.signal.aborted) throw error;
      if (permit && node.state === "active") node.lastError = error;
      permit?.fail(error);
      if (hung || ask(onError, "isNodeFailure", () => isNodeFailure?.(error), false)) node.fail(error, era);
      throw error;
    }
  }

  /** Tries node after node until one connects. Nothing has been sent before that, so moving on is always safe. */
  async #reach<R>({ action, signal, address, failed }: Search<T>, open: (visit: Visit<T>) => Promise<R>): Promise<R> {
    const { nodes } = this.#members;
    if (this.#discovery?.first && (address === undefined ? nodes.size === 0 : !nodes.has(address))) {
      await this.#discovery.first;
    }
    const barred = new Set<Node<T>>();
    let crowded: unknown;
    while (true) {
      signal.throwIfAborted();
      this.#drain.assertOpen(action);
      const candidates = address === undefined
        ? [...this.#members.nodes.values()]
        : [this.#members.find(action, address)];
      const choice = this.#members.choose(candidates, barred, failed);
      if (!choice) throw crowded ?? noNodeError(action, candidates, this.#discovery?.lastError);
      const { node, permit } = choice;
      const visit = { node, permit, era: node.era, connected: false };
      node.busy++;
      try {
        return await untracked(() => open(visit));
      } catch (error) {
        if (visit.connected || signal.aborted) throw error;
        // Its clients were retired while this call waited for one; if it is still active, it may be asked again.
        if (visit.era !== node.era) continue;
        barred.add(node);
        if (isCrowded(error)) crowded = error;
        else node.fail(error);
      } finally {
        node.busy--;
        permit?.release();
      }
    }
  }
}
