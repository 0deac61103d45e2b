/**
 * Pools and clusters of gRPC channels. It imports nothing: you bring `@grpc/grpc-js`.
 *
 * @module
 */
export { grpcCluster, type GrpcOptions, grpcPool } from "./channels.ts";
export type { GrpcClient } from "./client.ts";
export { isFailoverError, isInternalError, isRetriableError, isTransientError } from "./status.ts";
