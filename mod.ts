/**
 * Lifetimes and cleanup for resources held in `using` blocks. Whatever you hold
 * is a lease, and whoever hands out leases is an owner, which closes only when
 * its leases are back.
 *
 * @example
 * ```ts
 * import { CancellableLifetime, IDPool } from "@leasehold/leasehold";
 *
 * await using jobs = new CancellableLifetime();
 * using job = jobs.checkout("resize photos");
 * using worker = new IDPool().lease();
 * console.log(`worker ${worker.value} is busy`);
 * ```
 *
 * @module
 */
export * from "./src/core/mod.ts";
export * from "./src/cleanup/mod.ts";
export * from "./src/lifetime/mod.ts";
export * from "./src/limit/mod.ts";
export * from "./src/pool/mod.ts";
export * from "./src/reclaim/mod.ts";
export * from "./src/cluster/mod.ts";
