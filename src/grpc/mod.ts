/**
 * Pools and clusters of gRPC channels. It imports nothing: you bring `@grpc/grpc-js`.
 *
 * @module
 */
export { type GrpcClient, grpcCluster, type GrpcOptions, grpcPool } from "./channels.ts";
export { isFailoverError, isInternalError, isRetriableError, isTransientError } from "./status.ts";
