import { Redis } from "ioredis";
import { Mutex } from "redis-semaphore";
import { DistributedLeases, redisStore } from "../src/distributed/mod.ts";
import { startRedis } from "../tests/support/servers.ts";
import { interleave, row, target, timed, whole } from "./measure.ts";

await using server = await startRedis();
const client = new Redis(server.url);
let commands = 0;
const store = redisStore(([name, ...rest]) => (commands++, client.call(name!, ...rest)));
await using leases = new DistributedLeases({ store });

const loops: Record<string, (count: number) => Promise<void>> = {
  async "two PINGs (the floor)"(count) {
    while (count--) await client.ping().then(() => client.ping());
  },
  async "leasehold"(count) {
    while (count--) await (await leases.acquire("ours")).release();
  },
  async "redis-semaphore"(count) {
    while (count--) {
      const mutex = new Mutex(client, "theirs");
      await mutex.acquire();
      await mutex.release();
    }
  },
};

// A round trip's time drifts with the machine, so the cases take many short turns.
const BATCH = 100;
for (const loop of Object.values(loops)) await loop(10_000);
const cases = Object.entries(loops).map((
  [name, loop],
) => [name, async () => await timed(() => loop(BATCH)) * 1e6 / BATCH]);
const ns = await interleave<string>(Object.fromEntries(cases), 301, false);
for (const name of Object.keys(loops)) row(`${name}, µs`, whole(ns[name]! / 1000));
target("rate against redis-semaphore", ns["redis-semaphore"]! / ns.leasehold!, "≥", 0.9);
commands = 0;
await loops.leasehold!(100);
target("round trips", commands / 100, "≤", 2, "");
client.disconnect();
