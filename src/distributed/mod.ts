/**
 * Locks, semaphores and IDs across processes, on Redis or etcd. It imports no client.
 *
 * @module
 */
export type { EtcdStoreOptions } from "./etcd_member.ts";
export { etcdStore } from "./etcd_store.ts";
export { DistributedLeases, type DistributedLeasesOptions, type RemoteAcquireOptions } from "./leases.ts";
export { memoryStore } from "./memory_store.ts";
export { redisStore } from "./redis_store.ts";
export type { Claim, ClaimResult, Holder, LeaseStore, Refusal } from "./store.ts";
export type { RemoteLease } from "./held_slot.ts";
