import { Redis } from "ioredis";
import { Mutex } from "redis-semaphore";
import { Scope } from "../mod.ts";
import { DistributedLeases, redisStore } from "../src/distributed/mod.ts";
import { loopOnLock } from "../tests/distributed/looping.ts";
import { inProject } from "../tests/support/child.ts";
import { startEtcd, startRedis } from "../tests/support/servers.ts";
import { floor, median, row, turnByTurn, whole } from "./measure.ts";

type Turn = Record<"askedAt" | "gotAt" | "leftAt" | "process", number>;

/**
 * The mean hand-over of each round, which lasts from one turn of a process to its next, with others' turns between.
 * It is made of durations only, since the clocks of two processes cannot be compared.
 */
function handOverTimes(turns: Turn[]): number[] {
  return turns.flatMap((turn, index) => {
    const previous = turns.slice(0, index).findLastIndex(({ process }) => process === turn.process);
    const between = turns.slice(previous + 1, index);
    if (previous === -1 || between.length === 0) return [];
    const held = between.reduce((sum, { gotAt, leftAt }) => sum + leftAt - gotAt, 0);
    return (turn.gotAt - turns[previous]!.leftAt - held) / (between.length + 1);
  });
}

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
floor("No contention, on Redis: rate against redis-semaphore", ns["redis-semaphore"] / ns.leasehold, "≥", 0.8);
commands = 0;
await leases.run("ours", () => {});
floor("No contention, on Redis: round trips", commands, "≤", 2, "");

for (
  const [label, library, url, handOverGoal] of [
    ["Redis", inProject("src"), redis.url, 10],
    ["etcd", inProject("src"), etcd.url, 25],
    ["redis-semaphore", "redis-semaphore", redis.url],
  ] as const
) {
  const turns: Turn[] = await loopOnLock(Array(4).fill(library), url, 5000);
  const share = 100 * Math.min(...[0, 1, 2, 3].map((n) => turns.filter(({ process }) => process === n).length)) /
    turns.length;
  const wait = Math.max(...turns.map(({ askedAt, gotAt }) => gotAt - askedAt));
  const handOver = median(handOverTimes(turns));
  const title = `Four processes, ${label}:`;
  if (handOverGoal === undefined) {
    row(
      `${title} smallest share, longest wait, median hand-over`,
      `${whole(share)}%, ${whole(wait)} ms, ${whole(handOver)} ms`,
    );
  } else {
    floor(`${title} smallest share`, share, "≥", 20, "%");
    floor(`${title} longest wait`, wait, "≤", 300, " ms");
    floor(`${title} median hand-over`, handOver, "≤", handOverGoal, " ms");
  }
}
