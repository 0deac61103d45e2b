import { Cluster } from "../cluster/failover/cluster.ts";
import type { ClusterOptions } from "../cluster/types.ts";
import { linkAbort } from "../core/abort/link_abort.ts";
import { explain } from "../core/aggregate.ts";
import { exponentialBackoff } from "../core/retry/backoff.ts";
import { checkDuration, checkFunction, checkOptions } from "../core/options/checks.ts";
import { timeoutError } from "../core/abort/race.ts";
import { type RetryEvent, retryToTheEnd } from "../core/retry/retry.ts";
import { show } from "../core/text.ts";
import { isInstance } from "../core/thrown.ts";
import { checkSynchronous } from "../core/options/synchronous.ts";
import { drainOf, SharedPool, type SharedPoolOptions } from "../pool/shared/shared_pool.ts";
import { closeClient, type GrpcClient, READY, TlsHandshakeError } from "./client.ts";
import { Connector } from "./connector.ts";
import { isAnswer, isFailoverError, isTransientError } from "./status.ts";

/** How to make gRPC clients. */
export interface GrpcOptions<C extends GrpcClient> {
  /** Makes a client with your credentials. It must pass on `channelOptions`, or the clients share one connection. */
  client: (address: string, channelOptions: Record<string, unknown>) => C;
  /** How many connections each address gets. Default: 4. */
  perKey?: number | undefined;
  /** Milliseconds that a channel may take to be ready. Default: 5,000. */
  connectTimeout?: number | undefined;
  /** Added to the defaults, or in place of them. */
  channelOptions?: Record<string, unknown> | undefined;
}

const DEFAULT_CHANNEL_OPTIONS = {
  // Without it, clients with equal options share one TCP connection.
  "grpc.use_local_subchannel_pool": 1,
  // A server with default settings drops a client that pings within 5 minutes of the last, or with no call open.
  "grpc.keepalive_time_ms": 360_000,
  "grpc.keepalive_timeout_ms": 20_000,
  "grpc.keepalive_permit_without_calls": 0,
  // A channel that is closed while it backs off still makes its next attempt, and if that succeeds the connection
  // is never closed. So channels do not back off: one that fails is closed, and the pause comes before its successor.
  "grpc.initial_reconnect_backoff_ms": 1,
};

/** An option that is `undefined` counts as left out, and so keeps its default. */
function withDefaults(channelOptions: Record<string, unknown>): Record<string, unknown> {
  const defined = Object.entries(channelOptions).filter(([, value]) => value !== undefined);
  return { ...DEFAULT_CHANNEL_OPTIONS, ...Object.fromEntries(defined) };
}

function withoutOwnOptions<O extends GrpcOptions<GrpcClient>>(options: O): Omit<O, keyof GrpcOptions<GrpcClient>> {
  const { client: _client, perKey: _perKey, connectTimeout: _timeout, channelOptions: _channelOptions, ...rest } =
    options;
  return rest;
}

function channelPool<C extends GrpcClient>(
  action: string,
  options: GrpcOptions<C>,
  poolOptions: Partial<SharedPoolOptions<string, C>>,
  { maxAttempts }: { maxAttempts: number },
): SharedPool<string, C> {
  const { perKey = 4, connectTimeout = 5000, channelOptions = {} } = checkOptions(action, options);
  checkFunction(action, "client", options.client);
  checkOptions(action, channelOptions, "channelOptions");
  checkDuration(action, "connectTimeout", connectTimeout);
  const pool = new SharedPool({ ...poolOptions, perKey, createTimeout: Infinity, create, destroy: closeClient });
  const makeClient = (address: string) =>
    checkSynchronous(
      `connect to ${show(address)}`,
      "client",
      options.client(address, withDefaults(channelOptions)),
      poolOptions.onError,
    );
  const connector = new Connector(makeClient, drainOf(pool));
  const backoff = exponentialBackoff({ max: 1000 });
  const isRetriable = (error: unknown) => isFailoverError(error) && !isInstance(error, TlsHandshakeError);

  // It keeps its own time, so that a timeout can say what the attempts met.
  async function create(address: string, closing: AbortSignal): Promise<C> {
    let lastError: unknown;
    const onRetry = ({ error }: RetryEvent) => {
      lastError = error;
    };
    const expired = () => {
      const detail = lastError ? explain(lastError) : "no answer";
      return timeoutError(`connect to ${show(address)}`, connectTimeout, detail, lastError);
    };
    const { signal, unlink } = linkAbort(closing, { timeout: connectTimeout, expired });
    try {
      // To the end, so that a client which is still connecting is closed before the pool is.
      const client = await retryToTheEnd(action, () => connector.connect(address, signal), {
        maxAttempts,
        backoff,
        isRetriable,
        onRetry,
        signal,
      });
      // Left alone it would reconnect inside the next call, whose caller could not tell that nothing was sent.
      client.getChannel().watchConnectivityState(READY, Infinity, () => pool.invalidate(address, client));
      return client;
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      unlink();
    }
  }

  return pool;
}

/**
 * Makes a pool of gRPC clients, with `perKey` connections to each address. A caller gets a client only once its
 * channel is ready. A channel that loses its connection is closed and replaced.
 *
 * @param options How to make a client, and the other options of a `SharedPool`.
 * @returns A `SharedPool` keyed by address. It connects on demand.
 *
 * @example
 * ```ts
 * import { grpcPool } from "@leasehold/leasehold/grpc";
 * import { Client, credentials } from "@grpc/grpc-js";
 *
 * await using clients = grpcPool({
 *   client: (address, options) => new Client(address, credentials.createSsl(), options),
 * });
 * ```
 */
export function grpcPool<C extends GrpcClient>(
  options: GrpcOptions<C> & Omit<SharedPoolOptions<string, C>, "create" | "destroy" | "createTimeout">,
): SharedPool<string, C> {
  const action = "create gRPC pool";
  return channelPool(action, options, withoutOwnOptions(checkOptions(action, options)), { maxAttempts: Infinity });
}

/**
 * Makes a `Cluster` of gRPC clients. By default a node becomes inactive after an error that
 * {@linkcode isFailoverError} accepts, and has a circuit breaker that counts those that {@linkcode isTransientError}
 * accepts. If a connection is refused, the call moves on to the next node at once.
 *
 * @param options How to make a client, and the options of a `Cluster` other than `pool`.
 * @returns A cluster that connects on demand, and closes its channels when it is closed.
 *
 * @example
 * ```ts
 * import { grpcCluster } from "@leasehold/leasehold/grpc";
 * import { Client, credentials } from "@grpc/grpc-js";
 *
 * await using cluster = grpcCluster({
 *   nodes: ["a.example:443", "b.example:443"],
 *   client: (address, options) => new Client(address, credentials.createSsl(), options),
 * });
 * ```
 */
export function grpcCluster<C extends GrpcClient>(
  options: GrpcOptions<C> & Omit<ClusterOptions<C>, "pool">,
): Cluster<C> {
  const action = "create gRPC cluster";
  const { name, onError, isNodeFailure = isFailoverError, breaker = {} } = checkOptions(action, options);
  return new Cluster({
    ...withoutOwnOptions(options),
    pool: channelPool(action, options, { name, onError }, { maxAttempts: 1 }),
    isNodeFailure,
    breaker: {
      ...checkOptions(action, breaker, "breaker"),
      isFailure: breaker.isFailure ?? isTransientError,
      isSuccess: breaker.isSuccess ?? isAnswer,
    },
  });
}
