/**
 * Lifetimes and cleanup for resources held in `using` blocks, and the pools, limits and failover built on them. It runs
 * on Deno 2.8, Bun 1.4.5 and Node 20.5 or later, and has no dependencies.
 *
 * A program that shuts down has to stop taking work, wait for the work in progress, and close what it opened, even when
 * some of that fails. In leasehold, whatever you hold is a **lease**, which ends with its block. Whoever hands out
 * leases is an **owner**, which closes only when its leases are back.
 *
 * ```ts
 * import { CancellableLifetime, closeAll, IDPool } from "@leasehold/leasehold";
 *
 * const database = { close: () => console.log("database closed") };
 * const jobs = new CancellableLifetime({ name: "jobs" });
 * const workers = new IDPool();
 *
 * async function resize(photo: string) {
 *   using _job = jobs.checkout(photo); // Throws once shutdown has begun.
 *   using worker = workers.lease(); // The lowest free number.
 *   await new Promise((resolve) => setTimeout(resolve, 10));
 *   console.log(`worker ${worker.value} resized ${photo}`);
 * }
 *
 * const resizing = Promise.all([resize("cat.jpg"), resize("dog.jpg")]);
 * await closeAll([jobs, database], { timeout: 5000 }); // Waits for both jobs, and then closes the database.
 * await resizing;
 * ```
 *
 * ```text
 * Output:
 * worker 1 resized cat.jpg
 * worker 2 resized dog.jpg
 * database closed
 * ```
 *
 * ## The heart
 *
 * - {@linkcode CancellableLifetime} refuses new work, and waits for what is running: a graceful shutdown.
 * - {@linkcode closerFn} and {@linkcode finalizerFn} run a cleanup function once, at the end of a block.
 * - {@linkcode closeAll} closes many things, and loses no error.
 * - {@linkcode IDPool} hands out small numbers, and reuses them.
 * - {@linkcode NumberedRegistry} keeps things by ID, with one holder at a time.
 *
 * ## The rest, by subject
 *
 * - Objects that outlive a block: {@linkcode SyncScope}, {@linkcode Replaceable}, {@linkcode listen},
 *   {@linkcode RefCounted}, {@linkcode leaseOf} and {@linkcode asyncLeaseOf}.
 * - Servers: {@linkcode holdUntilSent}.
 * - Tests: {@linkcode checkLeaks} and {@linkcode trackLeaks}.
 * - Work that can fail: {@linkcode Scope}, {@linkcode Transaction}, {@linkcode retry} and {@linkcode withTimeout}.
 * - Pools: {@linkcode Pool}, {@linkcode KeyedPool}, {@linkcode SharedPool} and {@linkcode ObjectPool}.
 * - Concurrency: {@linkcode Mutex}, {@linkcode Semaphore}, {@linkcode Limiter} and {@linkcode TaskGroup}.
 * - Reclaiming: {@linkcode ResourceStore} and {@linkcode GarbageCollector}.
 * - Failover: {@linkcode CircuitBreaker}, {@linkcode Cluster} and {@linkcode RangeRouter}.
 *
 * They share one vocabulary. `acquire` waits, `tryAcquire` does not wait for a holder, and `run` acquires, calls and
 * releases. Every wait takes `{ signal, timeout }`, in milliseconds.
 *
 * ## Other entries
 *
 * - {@linkcode [system] /system} has temporary folders, child processes and lock files, and cleans up on Ctrl-C or a
 *   crash.
 * - {@linkcode [distributed] /distributed} has locks across machines, and
 *   {@linkcode [kv] /kv} has transactions on etcd.
 * - {@linkcode [grpc] /grpc} has pools and failover for gRPC, and
 *   {@linkcode [metrics] /metrics} reports to OpenTelemetry.
 * - {@linkcode [lint] /lint} has lint rules for the mistakes of `using`.
 * - {@linkcode [cleanup] /cleanup}, {@linkcode [lifetime] /lifetime}, {@linkcode [limit] /limit}, {@linkcode [pool] /pool},
 *   {@linkcode [reclaim] /reclaim} and {@linkcode [cluster] /cluster} are parts of this entry, which
 *   load faster.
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
