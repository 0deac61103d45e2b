// A user's program that touches every entry but "/lint", and needs no server.
import { closeAll } from "@leasehold/leasehold/cleanup";
import { CircuitBreaker } from "@leasehold/leasehold/cluster";
import { DistributedLeases } from "@leasehold/leasehold/distributed";
import { isRetriableError } from "@leasehold/leasehold/grpc";
import { KeyValue } from "@leasehold/leasehold/kv";
import { IDPool, type Lease } from "@leasehold/leasehold/lifetime";
import { Semaphore } from "@leasehold/leasehold/limit";
import { observe } from "@leasehold/leasehold/metrics";
import { Pool } from "@leasehold/leasehold/pool";
import { ResourceStore } from "@leasehold/leasehold/reclaim";
import { closeOnExit, systemProbe } from "@leasehold/leasehold/system";
import "./heart.js";

const id: Lease<number> = new IDPool().lease();
const pool = new Pool({ create: () => id.value, max: 1 });
await new CircuitBreaker().run(() => pool.run((value) => value.toFixed()));
await closeAll([pool, new ResourceStore(), id]);
await new KeyValue({ endpoints: ["http://127.0.0.1:1"] }).close();
const leases = new DistributedLeases();
const token: bigint = await leases.run("lock", ({ token }) => token);
const free: number = Math.min(await systemProbe(".").freeDisk(), await systemProbe(".").freeMemory());
try {
  // @ts-expect-error: the declarations know what a meter is.
  observe({}, new Semaphore(1));
} catch (error) {
  console.log(`${token}, ${free > 0}, ${isRetriableError({ code: 14 })}, ${error instanceof TypeError}`);
}
closeOnExit(() => console.log("exit"));
