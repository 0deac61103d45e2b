import { onAbort } from "../../core/abort/abort.ts";
import { ask } from "../../core/callbacks.ts";
import { isAbortError, isCancellation } from "../../core/abort/cancellation.ts";
import { beginWait, checkFunction } from "../../core/options/checks.ts";
import type { Drain } from "../../core/close/drain.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { Loan } from "../../core/lease/loan.ts";
import { timeoutError, within } from "../../core/abort/race.ts";
import { mergeRetry, retryLoop } from "../../core/retry/retry.ts";
import { show } from "../../core/text.ts";
import type { AcquireOptions } from "../../core/types.ts";
import type { Discovery } from "./discovery.ts";
import type { Members } from "./members.ts";
import type { Node } from "./node.ts";
import { reach, type Search, TURNED_AWAY, type Visit } from "./search.ts";
import type { CallOptions, ClusterOptions, NodeAttempt, NodeLease } from "../types.ts";

/** What one call has met so far. */
interface History<T> {
  /** The nodes on which it has failed. */
  failed: Set<Node<T>>;
  /** The one node that it may take out of use. */
  blamed?: Node<T>;
  /** The one node whose breaker counts its failures. */
  counted?: Node<T>;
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
    const history: History<T> = { failed: new Set() };
    // Set until a retry is decided, or a close could replace the outcome of a call that was carried out.
    let calling = false;
    const attempt = (number: number, signal: AbortSignal) =>
      this.#reach(
        { action, signal, address, failed: history.failed },
        (visit) =>
          this.#options.pool.run(visit.node.address, async (client, lease) => {
            signal.throwIfAborted();
            if (!visit.arrive()) return TURNED_AWAY;
            calling = true;
            trace?.open();
            try {
              const call = (signal: AbortSignal) =>
                fn(client, { address: visit.node.address, attempt: number, signal });
              return await this.#call(visit, history, call, { signal, timeout }, lease);
            } finally {
              history.failed.add(visit.node);
              trace?.close();
            }
          }, { signal, timeout, purpose: options.purpose }),
      ) as Promise<R>;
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
      this.#reach<NodeLease<T>>({ action, signal, address: undefined, failed: new Set() }, async (visit) => {
        const { node } = visit;
        const lease = await this.#options.pool.acquire(node.address, { signal, timeout, purpose });
        if (!visit.arrive()) {
          lease.release();
          return TURNED_AWAY;
        }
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
      onAbort(this.#drain.signal, () => {
        if (isWaiting()) controller.abort(this.#drain.refusal);
      }),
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
    visit: Visit<T>,
    history: History<T>,
    call: (signal: AbortSignal) => R | PromiseLike<R>,
    bounds: { signal: AbortSignal; timeout: number | undefined },
    lease: { destroy(): void } | undefined,
  ): Promise<R> {
    const { node, era, permit } = visit;
    const { onError, isNodeFailure } = this.#options;
    let hung = false;
    const expired = (timeout: number) => {
      hung = true;
      return timeoutError(`call ${show(node.address)}`, timeout);
    };
    try {
      const result = await within(call, { ...bounds, expired, onError });
      permit?.succeed();
      if (era === node.era) node.served();
      return result;
    } catch (error) {
      // The call may still be using the client, so nobody else may get it.
      if (hung || bounds.signal.aborted) lease?.destroy();
      if (bounds.signal.aborted || isCancellation(error)) throw error;
      // A request that fails wherever it goes must not take every node with it.
      if (permit) history.counted ??= node;
      if (permit && history.counted === node) {
        if (node.state === "active") node.lastError = error;
        permit.fail(error);
      }
      const isDown = hung || ask(onError, "isNodeFailure", () => isNodeFailure?.(error), { fallback: false });
      if (era !== node.era) throw error;
      if (!isDown) {
        // An error is an answer, which shows that the node is up. An abort is not.
        if (!isAbortError(error)) node.served();
      } else if (!history.blamed) {
        history.blamed = node;
        node.callFailed(error);
      } else if (history.blamed !== node) history.blamed.pardon();
      throw error;
    }
  }

  #reach<R>(search: Search<T>, open: (visit: Visit<T>) => Promise<R | typeof TURNED_AWAY>): Promise<R> {
    return reach({ drain: this.#drain, members: this.#members, discovery: this.#discovery }, search, open);
  }
}
