/**
 * A key-value client for etcd, with transactions and fenced writes.
 *
 * A process that holds a distributed lock can be paused, lose the lock, and then write as if it still had it. Pass the
 * lease to a write of {@linkcode KeyValue}, and etcd makes that write only if the lock is still held.
 *
 * A transaction reads one snapshot and commits atomically, or rejects with {@linkcode ConflictError}. A write is never
 * sent twice: if it may have arrived but got no answer, it rejects with {@linkcode OutcomeUnknownError}.
 *
 * @example
 * ```ts ignore
 * import { DistributedLeases, etcdStore } from "@leasehold/leasehold/distributed";
 * import { KeyValue } from "@leasehold/leasehold/kv";
 *
 * const endpoints = ["http://127.0.0.1:2379"];
 * await using leases = new DistributedLeases({ store: etcdStore({ endpoints }) });
 * await using kv = new KeyValue({ endpoints, prefix: "shop/" });
 *
 * await using lease = await leases.acquire("stock");
 * await kv.run(async (tx) => {
 *   const stored = await tx.get("stock/7");
 *   const stock = stored ? Number(new TextDecoder().decode(stored)) : 0;
 *   tx.put("stock/7", `${stock + 1}`);
 * }, { lease });
 * ```
 *
 * @module
 */
export { ConflictError, OutcomeUnknownError } from "./errors.ts";
export { KeyValue } from "./key_value.ts";
export type * from "./types.ts";
