/**
 * Distributed locks, semaphores and worker IDs, on Redis or etcd.
 *
 * {@linkcode DistributedLeases} claims one of `limit` numbered slots under a name. With a limit of 1 that is a lock,
 * with a higher limit it is a semaphore, and the number of the slot is an ID. A lease renews itself until its block
 * ends, and expires if its process dies.
 *
 * The slots are kept in memory until you pass a `store`: {@linkcode redisStore}, which works with your own Redis
 * client, or {@linkcode etcdStore}, which uses `fetch`.
 *
 * A lease can be lost, for example during a network outage. Pass its `signal` to the work that it protects, and send
 * its fencing `token` with each write.
 *
 * @example
 * ```ts
 * import { DistributedLeases } from "@leasehold/leasehold/distributed";
 *
 * await using leases = new DistributedLeases();
 *
 * await using lock = await leases.acquire("nightly export", { timeout: 5000 });
 * await using second = await leases.tryAcquire("nightly export");
 * if (!second) console.log("The export is already running");
 *
 * await using worker = await leases.acquire("worker IDs", { limit: 1024 });
 * console.log(`This is worker ${worker.value}`);
 * ```
 *
 * ```text
 * Output:
 * The export is already running
 * This is worker 1
 * ```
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
