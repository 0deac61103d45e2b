import { assert, assertEquals } from "@std/assert";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { it } from "node:test";
import { Scope } from "../../mod.ts";
import { commandFor, start, until } from "../support/child.ts";
import { HOST, leaderOf, startEtcd, startRedis } from "../support/servers.ts";

const GOAL = 2000;

/** Eight processes read and write a counter that checks tokens, and holders are killed or paused between the two. */
async function contend(scope, urls, ttl, disaster = () => {}) {
  const faults = new Map([[200, "SIGKILL"], [500, "SIGSTOP"], [1400, "SIGKILL"], [1700, "SIGSTOP"]]);
  const [workers, gaps, staleWrites, writers, ready] = [[], [], [], new Set(), new Set()];
  let [value, accepted, highest, victim] = [0, 0, 0n];
  const handle = async ({ number, hello, token, write, lost }) => {
    if (hello) return ready.add(number), await until("all to start", () => ready.size >= 8, 60_000), {};
    const fresh = BigInt(token) >= highest;
    if (fresh) highest = BigInt(token);
    if (write !== undefined) {
      if (!fresh) staleWrites.push({ number, lost });
      else if (accepted < GOAL) [value, accepted] = [write, accepted + 1], writers.add(number);
      if (fresh && accepted === 900) disaster();
      return { done: accepted === GOAL };
    }
    if (victim && fresh) {
      gaps.push(performance.now() - victim.at);
      if (victim.fault === "SIGSTOP") workers[victim.number].kill("SIGCONT");
      else spawn();
      victim = undefined;
    } else if (fresh && faults.has(accepted)) {
      victim = { number, fault: faults.get(accepted), at: performance.now() };
      faults.delete(accepted);
      workers[number].kill(victim.fault);
    }
    return { value };
  };
  const server = createServer(async (request, response) => {
    const message = await json(request).catch(() => undefined);
    response.end(JSON.stringify(message ? await handle(message) : {}));
  });
  await once(server.listen(0, HOST), "listening");
  scope.defer(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  const spawn = () => {
    const command = commandFor("tests/fixtures/incrementer.ts", ["deno", "bun", "node"][workers.length % 3]);
    const args = [`http://${HOST}:${server.address().port}`, ttl, workers.length, ...urls];
    workers.push(scope.use(start([...command, ...args.map(String)])));
  };
  while (workers.length < 8) spawn();
  await until("the increments", () => workers.every(({ ended }) => ended), 170_000);

  const ends = await Promise.all(workers.map(({ done }) => done));
  assertEquals(ends.filter(({ status }) => status !== 0).map(({ signal, stderr }) => signal ?? stderr), [
    "SIGKILL",
    "SIGKILL",
  ]);
  assertEquals([value, accepted], [GOAL, GOAL]);
  assert(writers.size >= 6, `only ${writers.size} processes wrote`);
  assert(
    staleWrites.filter(({ lost }) => lost).length >= 2,
    `paused holders were not told: ${JSON.stringify(staleWrites)}`,
  );
  assert(
    gaps.length === 4 && gaps.every((gap) => gap > ttl * 0.5 && gap < ttl + 1000),
    `slots were free after ${gaps} ms`,
  );
}

it("Redis: 2,000 guarded increments by eight processes, with holders killed and paused", async () => {
  await using scope = new Scope();
  await contend(scope, [scope.use(await startRedis()).url], 1000);
});

it("etcd: the same on three members, whose leader is killed meanwhile", async () => {
  await using scope = new Scope();
  const members = await startEtcd(scope, 3);
  let killed;
  const killLeader = async () => {
    await (await leaderOf(members)).stop();
    return true;
  };
  await contend(scope, members.map(({ url }) => url), 2000, () => killed ??= killLeader());
  assert(await killed);
});
