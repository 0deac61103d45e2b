import { Redis } from "ioredis";
import { Mutex } from "redis-semaphore";
import { Scope } from "../mod.ts";
import { DistributedLeases, redisStore } from "../src/distributed/mod.ts";
import { loopOnLock } from "../tests/distributed/looping.ts";
import { inProject } from "../tests/support/child.ts";
import { startEtcd, startRedis } from "../tests/support/servers.ts";
import { median, row, target, turnByTurn, whole } from "./measure.ts";

await using scope = new Scope();
const redis = scope.use(await startRedis());
const [etcd] = await startEtcd(scope);

const client = scope.adopt(new Redis(redis.url), (client) => client.disconnect());
let commands = 0;
const store = redisStore(([name, ...rest]) => (commands++, client.call(name!, ...rest)));
const leases = scope.use(new DistributedLeases({ store }));
const ns = await turnByTurn({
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
}, 100);
target("No contention, on Redis: rate against redis-semaphore", ns["redis-semaphore"] / ns.leasehold, "≥", 0.8);
commands = 0;
await leases.run("ours", () => {});
target("No contention, on Redis: round trips", commands, "≤", 2, "");

for (
  const [label, library, url, handOverGoal] of [
    ["Redis", inProject("src"), redis.url, 10],
    ["etcd", inProject("src"), etcd.url, 25],
    ["redis-semaphore", "redis-semaphore", redis.url],
  ] as const
) {
  const turns: Record<"asked" | "got" | "left" | "process", number>[] = await loopOnLock(
    Array(4).fill(library),
    url,
    5000,
  );
  const share = 100 * Math.min(...[0, 1, 2, 3].map((n) => turns.filter(({ process }) => process === n).length)) /
    turns.length;
  const wait = Math.max(...turns.map(({ asked, got }) => got - asked));
  const handOver = median(
    turns.slice(1).flatMap((turn, i) => {
      const before = turns[i]!;
      return before.process !== turn.process && turn.asked < before.left ? turn.got - before.left : [];
    }),
  );
  const title = `Four processes, ${label}:`;
  if (handOverGoal === undefined) {
    row(
      `${title} smallest share, longest wait, median hand-over`,
      `${whole(share)}%, ${whole(wait)} ms, ${whole(handOver)} ms`,
    );
  } else {
    target(`${title} smallest share`, share, "≥", 20, "%");
    target(`${title} longest wait`, wait, "≤", 300, " ms");
    target(`${title} median hand-over`, handOver, "≤", handOverGoal, " ms");
  }
}
