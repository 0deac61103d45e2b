// A user's program that touches every entry.
import { Semaphore } from "@leasehold/leasehold";
import { DistributedLeases } from "@leasehold/leasehold/distributed";
import { isRetriableError } from "@leasehold/leasehold/grpc";
import { KeyValue } from "@leasehold/leasehold/kv";
import { observe } from "@leasehold/leasehold/metrics";
import { closeOnExit, systemProbe } from "@leasehold/leasehold/system";
import "./heart.js";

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
