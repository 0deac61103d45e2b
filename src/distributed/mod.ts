/**
 * Locks, semaphores and IDs across processes, on Redis or etcd. It imports no client.
 *
 * @module
 */
export type { EtcdStoreOptions } from "../etcd/member.ts";
export { etcdStore } from "./stores/etcd.ts";
export { DistributedLeases, type DistributedLeasesOptions, type RemoteAcquireOptions } from "./leases.ts";
export { memoryStore } from "./stores/memory.ts";
export { redisStore } from "./stores/redis.ts";
export type { Claim, ClaimResult, Holder, LeaseStore, Refusal } from "./store.ts";
export type { RemoteLease } from "./held_slot.ts";
