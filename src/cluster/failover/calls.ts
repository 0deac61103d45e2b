import { onAbort } from "../../core/abort/abort.ts";
import { linkAbort } from "../../core/abort/link_abort.ts";
import { ask, type Eventually } from "../../core/callbacks.ts";
import { isCancellation } from "../../core/abort/cancellation.ts";
import { beginWait, checkFunction } from "../../core/options/checks.ts";
import type { Drain } from "../../core/close/drain.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { Loan } from "../../core/lease/loan.ts";
import { timeoutError, within } from "../../core/abort/race.ts";
import { type Attempt, mergeRetry, retryLoop } from "../../core/retry/retry.ts";
import { show } from "../../core/text.ts";
import type { AcquireOptions } from "../../core/types.ts";
import { CallHistory } from "./call_history.ts";
import { type ClusterParts, Search, TURNED_AWAY } from "./search.ts";
import type { Visit } from "./visit.ts";
import type { CallOptions, ClusterOptions, NodeAttempt, NodeLease } from "../types.ts";

/** One `run` or `runOn`, over all of its attempts. */
interface Call<T, R> {
  readonly action: string;
  /** Set if only this node will do. */
  readonly address: string | undefined;
  readonly fn: (client: T, attempt: NodeAttempt) => Eventually<R>;
  readonly purpose: string | undefined;
  readonly attemptTimeout: number | undefined;
  readonly trace: Trace | undefined;
  readonly history: CallHistory<T>;
  /** Set from the start of `fn` until a retry is decided, or a close could replace the outcome of work that was done. */
  carriedOut: boolean;
}

/** A client as a pool's `run` lends it. Only one that has a single holder comes with a lease. */
interface Borrowed<T> {
  readonly client: T;
  readonly lease: { destroy(): void } | undefined;
}

/** The way of a call through a cluster: to a node, into the user's function, and on to another node. */
export class Calls<T> {
  readonly #options: ClusterOptions<T>;
  readonly #cluster: ClusterParts<T>;
  readonly #drain: Drain;

  constructor(options: ClusterOptions<T>, cluster: ClusterParts<T>) {
    this.#options = options;
    this.#cluster = cluster;
    this.#drain = cluster.drain;
  }

  async run<R>(address: string | undefined, fn: Call<T, R>["fn"], options: CallOptions = {}): Promise<R> {
    const { label, onError } = this.#drain;
    const action = `run on ${label}`;
    checkFunction(action, "fn", fn);
    const trace = this.#begin(action, options);
    const { purpose, timeout } = options;
    // `attemptTimeout` is kept from the retry loop, since it bounds the connecting and `fn` separately.
    const { attemptTimeout, isRetriable, ...retry } = mergeRetry(action, this.#options.retry, options.retry);
    const history = new CallHistory<T>();
    const call: Call<T, R> = { action, address, fn, purpose, attemptTimeout, trace, history, carriedOut: false };

    const decideRetry = (error: unknown) => {
      const again = !this.#drain.closed && (isRetriable?.(error) ?? false);
      if (again) call.carriedOut = false;
      return again;
    };
    const attempt = (each: Attempt) => this.#attempt(call, each);
    const attemptAll = (signal: AbortSignal) =>
      retryLoop(action, attempt, { ...retry, isRetriable: decideRetry, signal, timeout, onError });
    return await this.#holdOpen(attemptAll, options, call);
  }

  async acquire(options: AcquireOptions = {}): Promise<NodeLease<T>> {
    const { label, onError } = this.#drain;
    const action = `acquire from ${label}`;
    const trace = this.#begin(action, options);
    const { purpose, timeout } = options;
    const attemptTimeout = this.#options.retry?.attemptTimeout;

    const findLease = (signal: AbortSignal) => {
      const search = new Search(this.#cluster, { action, signal, address: undefined, failedOn: new Set() });
      return search.run<NodeLease<T>>((visit) =>
        this.#lend(visit, { signal, timeout: attemptTimeout, purpose }, trace)
      );
    };
    const expired = (timeout: number) => timeoutError(action, timeout, this.#cluster.members.describe());
    const findInTime = (signal: AbortSignal) =>
      within(findLease, { timeout, signal, expired, onError, late: (lease) => lease.release() });
    return await this.#holdOpen(findInTime, options);
  }

  #begin(action: string, options: AcquireOptions): Trace | undefined {
    beginWait(action, options);
    this.#drain.assertOpen(action);
    return traceCall(this.#drain.label, options.purpose, this.#drain);
  }

  /** Keeps the cluster from finishing its close during `work`. A close aborts `work`, unless its call is carried out. */
  async #holdOpen<R>(
    work: (signal: AbortSignal) => Eventually<R>,
    { signal, purpose }: AcquireOptions,
    call?: Call<T, R>,
  ): Promise<R> {
    const link = linkAbort(signal);
    const stopWatchingClose = onAbort(this.#drain.signal, () => {
      if (!call?.carriedOut) link.abort(this.#drain.refusal);
    });
    this.#drain.enter(purpose);
    try {
      return await work(link.signal);
    } finally {
      link.unlink();
      stopWatchingClose();
      this.#drain.leave(purpose);
    }
  }

  /** Finds a node that gives a client, and calls the user's function once. */
  #attempt<R>(call: Call<T, R>, attempt: Attempt): Promise<R> {
    const { action, address, history, purpose, attemptTimeout } = call;
    const { signal } = attempt;
    const search = new Search(this.#cluster, { action, signal, address, failedOn: history.failedOn });
    return search.run<R>((visit) => {
      const use = (client: T, lease: Borrowed<T>["lease"]) => this.#useClient(call, attempt, visit, { client, lease });
      return this.#options.pool.run(visit.node.address, use, { signal, timeout: attemptTimeout, purpose });
    });
  }

  /** Goes on to the user's function if the visit is admitted. */
  async #useClient<R>(
    call: Call<T, R>,
    attempt: Attempt,
    visit: Visit<T>,
    borrowed: Borrowed<T>,
  ): Promise<R | typeof TURNED_AWAY> {
    attempt.signal.throwIfAborted();
    visit.onClient();
    if (!visit.admitted) return TURNED_AWAY;
    call.carriedOut = true;
    call.trace?.open();
    try {
      return await this.#callAndRecord(call, attempt, visit, borrowed);
    } finally {
      // This is read only if another attempt follows, which means that this one has failed.
      call.history.failedOn.add(visit.node);
      call.trace?.close();
    }
  }

  /** Calls the user's function within `attemptTimeout`, and records what the outcome says of the node. */
  async #callAndRecord<R>(
    { fn, history, attemptTimeout }: Call<T, R>,
    { attempt, signal }: Attempt,
    visit: Visit<T>,
    { client, lease }: Borrowed<T>,
  ): Promise<R> {
    const { address } = visit.node;
    let timedOut = false;
    const expired = (timeout: number) => {
      timedOut = true;
      return timeoutError(`call ${show(address)}`, timeout);
    };
    const bounds = { signal, timeout: attemptTimeout, expired, onError: this.#options.onError };
    try {
      const result = await within((signal) => fn(client, { address, attempt, signal }), bounds);
      history.recordSuccess(visit);
      return result;
    } catch (error) {
      // `fn` may still be using the client, so nobody else may get it.
      if (timedOut || signal.aborted) lease?.destroy();
      if (signal.aborted || isCancellation(error)) throw error;
      history.reportToBreaker(visit, error);
      if (timedOut || this.#isNodeFailure(error)) history.recordNodeFailure(visit, error);
      else history.recordOrdinaryError(visit, error);
      throw error;
    }
  }

  #isNodeFailure(error: unknown): boolean | undefined {
    const { onError, isNodeFailure } = this.#options;
    return ask(onError, "isNodeFailure", () => isNodeFailure?.(error), { fallback: false });
  }

  /** Takes a client from the pool, and lends it on if the visit is admitted. */
  async #lend(
    visit: Visit<T>,
    options: AcquireOptions,
    trace: Trace | undefined,
  ): Promise<NodeLease<T> | typeof TURNED_AWAY> {
    const { node } = visit;
    const { purpose } = options;
    const lease = await this.#options.pool.acquire(node.address, options);
    visit.onClient();
    if (!visit.admitted) {
      lease.release();
      return TURNED_AWAY;
    }

    // The lease outlives the visit, so it is counted by itself.
    node.busy++;
    this.#drain.enter(purpose);
    const takeBack = () => {
      node.busy--;
      lease.release();
      this.#drain.leave(purpose);
    };
    const loan = new Loan(lease.value, undefined, takeBack, purpose, trace);
    return Object.assign(loan, { address: node.address });
  }
}
