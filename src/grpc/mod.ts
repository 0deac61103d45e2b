/**
 * Connection pools, load balancing and failover for gRPC clients.
 *
 * {@linkcode grpcPool} keeps several connections to each address, and lends a client only once its channel is ready.
 * {@linkcode grpcCluster} spreads calls over several addresses, and stops using a node that is down until it is back.
 * {@linkcode isRetriableError} and the functions like it classify an error by its gRPC status code.
 *
 * This module does not import `@grpc/grpc-js`. You install that, and make each client with your own credentials.
 *
 * @example
 * ```ts
 * import { Client, credentials } from "@grpc/grpc-js";
 * import { grpcCluster, isRetriableError } from "@leasehold/leasehold/grpc";
 *
 * await using orders = grpcCluster({
 *   nodes: ["a.example:443", "b.example:443"],
 *   client: (address, channelOptions) => new Client(address, credentials.createSsl(), channelOptions),
 *   retry: { attemptTimeout: 2000 },
 * });
 *
 * // A call is repeated on another node only if you say that it is safe.
 * function read<R>(call: (client: Client) => Promise<R>): Promise<R> {
 *   return orders.run(call, { retry: { isRetriable: isRetriableError } });
 * }
 * ```
 *
 * @module
 */
export { grpcCluster, type GrpcOptions, grpcPool } from "./channels.ts";
export type { GrpcClient } from "./client.ts";
export { isFailoverError, isInternalError, isRetriableError, isTransientError } from "./status.ts";
