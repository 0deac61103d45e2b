import type { Attempt, RetryOptions } from "../core/retry/retry.ts";
import type { AcquireOptions, Lease, OwnerOptions } from "../core/types.ts";
import type { CircuitBreakerOptions, CircuitState } from "./breaker/circuit_breaker.ts";

/** What a {@linkcode Cluster} needs of a pool keyed by address. `KeyedPool` and `SharedPool` both fit. */
export interface NodePool<T> {
  /** Lends a client of the node. */
  acquire(address: string, options?: AcquireOptions): Promise<Lease<T>>;
  /** Lends one until `fn` ends. A pool whose clients have one holder each passes a lease that can destroy it. */
  run<R>(
    address: string,
    fn: (client: T, lease?: { destroy(): void }) => Promise<R>,
    options?: AcquireOptions,
  ): Promise<R>;
  /** Whether a caller would have to wait for a holder. A call goes to another node if it can. */
  isFull?(address: string): boolean;
  /** Rejects the node's waiters, and closes its clients as they come free. */
  remove(address: string): Promise<unknown>;
  /** Closes every client. */
  close(): Promise<void>;
}

/** An `"inactive"` node gets calls only while no node is active. An `"eliminated"` one is no longer checked. */
export type NodeState = "active" | "inactive" | "eliminated";

/** Options for {@linkcode Cluster}. `pool` and `nodes` are required. */
export interface ClusterOptions<T> extends OwnerOptions {
  /** Makes the clients. The cluster owns it, and closes it. */
  pool: NodePool<T>;
  /** The addresses, or a function that discovers them. If that fails or finds none, the last good list stays. */
  nodes: readonly string[] | ((signal: AbortSignal) => readonly string[] | PromiseLike<readonly string[]>);
  /** Milliseconds between discoveries. Default: 30,000. */
  refreshInterval?: number | undefined;
  /** Which active node gets a call. `"ordered"` takes the first in the list. Default: `"round-robin"`. */
  select?: "round-robin" | "ordered" | "random" | "least-busy" | undefined;
  /** Checks a node, and fails as a pool's `validate` does. Without it, an inactive node only has to connect. */
  check?: ((client: T, signal: AbortSignal) => unknown) | undefined;
  /** Milliseconds between checks of an active node. Default: 30,000. */
  checkInterval?: number | undefined;
  /** Milliseconds allowed for a check, for its connecting, and for a discovery. Default: 5,000. */
  checkTimeout?: number | undefined;
  /** Whether an error out of a call means that its node is down. Passing `attemptTimeout` always does. */
  isNodeFailure?: ((error: unknown) => boolean) | undefined;
  /** A failed call is tried again only if `isRetriable` says so. `attemptTimeout` also bounds each connecting. */
  retry?: RetryOptions | undefined;
  /** Gives each node a circuit breaker. A node is passed over while its circuit is open. */
  breaker?:
    | Pick<
      CircuitBreakerOptions,
      "threshold" | "failureRate" | "cooldown" | "probes" | "isFailure" | "isSuccess"
    >
    | undefined;
  /** Gives up on a node after this many failures in a row, or this many milliseconds inactive between them. Default: never. */
  eliminateAfter?: { failures?: number | undefined; duration?: number | undefined } | undefined;
  /** Told when a node's state changes. */
  onStateChange?: ((address: string, state: NodeState) => unknown) | undefined;
  /** Told when a node's circuit changes. */
  onCircuitChange?: ((address: string, state: CircuitState) => unknown) | undefined;
}

/** Options for one call through a {@linkcode Cluster} or a {@linkcode RangeRouter}. */
export interface CallOptions extends AcquireOptions {
  /** Overrides the owner's `retry`, option by option. */
  retry?: RetryOptions | undefined;
}

/** What a call through a {@linkcode Cluster} is told. */
export interface NodeAttempt extends Attempt {
  /** The node that the client belongs to. */
  address: string;
}

/** A client, and where it leads. */
export interface NodeLease<T> extends Lease<T> {
  /** The node that the client belongs to. */
  readonly address: string;
}

/** A snapshot of one node of a {@linkcode Cluster}. */
export interface NodeInfo {
  /** Its key in the pool. */
  address: string;
  /** Whether it gets calls. */
  state: NodeState;
  /** The state of its breaker, or `"closed"` if it has none. */
  circuit: CircuitState;
  /** Calls and leases on it, those still connecting included. */
  inFlight: number;
  /** Its last failure, until it rejoins. */
  lastError: unknown;
}

/** A snapshot of a {@linkcode Cluster}: current counts, then a total since it was made. */
export interface ClusterStats {
  /** Nodes that are active. */
  active: number;
  /** Nodes that are inactive. */
  inactive: number;
  /** Nodes that are eliminated. */
  eliminated: number;
  /** Nodes whose circuit is open or half-open. */
  openCircuits: number;
  /** Calls and leases on the nodes, those still connecting included. */
  inFlight: number;
  /** How often an active node has been taken out of use. */
  ejected: number;
}
