import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "node:test";
import { createClient } from "redis";
import { KeyValue, slotOf } from "../../../examples/redis_cluster.ts";
import { Scope } from "../../../mod.ts";
import { runScript, until } from "../../support/child.ts";
import { HOST, startRedis } from "../../support/servers.ts";

async function startCluster(scope) {
  const nodes = [];
  for (const [first, last] of [[0, 5460], [5461, 10_922], [10_923, 16_383]]) {
    const server = scope.use(await startRedis("--cluster-enabled", "yes"));
    const client = scope.adopt(await createClient({ url: server.url }).connect(), (client) => client.destroy());
    const send = (...command) => client.sendCommand(command.map(String));
    await send("CLUSTER", "ADDSLOTSRANGE", first, last);
    await send("CLUSTER", "SET-CONFIG-EPOCH", nodes.length + 1);
    for (const other of nodes) await send("CLUSTER", "MEET", HOST, other.port, other.busPort);
    nodes.push({ ...server, client, send, id: await send("CLUSTER", "MYID"), first, last });
  }
  for (const { send } of nodes) {
    await until("the cluster to form", async () => /cluster_state:ok/.test(await send("CLUSTER", "INFO")));
  }
  return nodes;
}

async function moveSlot(slot, from, to, nodes) {
  await to.send("CLUSTER", "SETSLOT", slot, "IMPORTING", from.id);
  await from.send("CLUSTER", "SETSLOT", slot, "MIGRATING", to.id);
  for (let keys; (keys = await from.send("CLUSTER", "GETKEYSINSLOT", slot, 4)).length > 0;) {
    await from.send("MIGRATE", HOST, to.port, "", 0, 10_000, "KEYS", ...keys);
  }
  for (const node of new Set([to, from, ...nodes])) await node.send("CLUSTER", "SETSLOT", slot, "NODE", to.id);
}

it("Redis Cluster: while slots move under 10,000 writes, none is lost and every read is right", async () => {
  await using scope = new Scope();
  const nodes = await startCluster(scope);
  await using store = new KeyValue(nodes.map(({ address }) => address));

  for (const key of ["plain", "{tag}a", "a{}{b}", "a{b}{c}", "ü{{x}}"]) {
    assertEquals(slotOf(key), await nodes[0].send("CLUSTER", "KEYSLOT", key));
  }
  await store.put("brief", "1", 200);
  await store.put("lasting", "1");
  assertEquals([await store.compareAndSwap("lasting", "0", "2"), await store.get("lasting")], [false, "1"]);
  assertEquals([await store.delete("lasting"), await store.delete("lasting")], [true, false]);
  await until("the key to expire", async () => await store.get("brief") === null);

  // The keys crowd into a few slots, so that every move meets traffic.
  const tags = Array.from({ length: 24 }, (_, i) => `{${i}}`);
  const expected = new Map();
  let [writes, moves, writing] = [0, 0, true];
  const mover = (async () => {
    for (; writing && moves < 5000; moves++) {
      // Each slot moves on only when all have had their turn, by when the nodes agree on the last move.
      const slot = slotOf(tags[moves % tags.length]);
      const from = nodes.findIndex(({ first, last }) => first <= slot && slot <= last) +
        Math.floor(moves / tags.length);
      await moveSlot(slot, nodes[from % 3], nodes[(from + 1) % 3], nodes);
    }
  })();
  const writers = Promise.all(Array.from({ length: 20 }, async (_, writer) => {
    const keyOf = (n) => `${tags[(writer + n) % tags.length]}${writer}:${n % 60}`;
    for (let n = 0; writes < 10_000; n++) {
      const keys = n % 10 === 9 ? [0, 1, 2, 3, 4].map((i) => keyOf(n + i)) : [keyOf(n)];
      const value = `${n}`;
      if (keys.length > 1) await store.putMany(keys.map((key) => [key, value]));
      else if (n % 2 && expected.has(keys[0])) {
        assert(await store.compareAndSwap(keys[0], expected.get(keys[0]), value));
      } else await store.put(keys[0], value);
      for (const key of keys) expected.set(key, value);
      writes += keys.length;
      const read = keyOf(n * 7);
      assertEquals(await store.get(read), expected.get(read) ?? null);
    }
  })).finally(() => writing = false);
  await Promise.all([writers, mover]);

  assertEquals(await store.getMany([...expected.keys()]), [...expected.values()]);
  const errors = (await Promise.all(nodes.map(({ send }) => send("INFO", "errorstats")))).join();
  assert(moves >= 3 && errors.includes("errorstat_MOVED") && errors.includes("errorstat_ASK"), `${moves}: ${errors}`);
  assertEquals((await runScript("examples/redis_cluster.ts", nodes[0].address)).stdout, "hello\n");
});

it("Redis Cluster: after a node dies, calls look up who has its slots, and nothing is logged", async () => {
  await using scope = new Scope();
  const logged = [];
  scope.adopt(console.error, (error) => console.error = error);
  console.error = (...args) => logged.push(args);
  const [dying, heir, third] = await startCluster(scope);
  await using single = new KeyValue([heir.address]);
  await using batched = new KeyValue([heir.address]);
  const key = "b";
  assert(slotOf(key) <= dying.last);
  assertEquals([await single.get(key), await batched.getMany([key])], [null, [null]]);

  dying.client.on("error", () => {});
  await dying.stop();
  for (const node of [heir, third]) await node.send("CLUSTER", "SETSLOT", slotOf(key), "NODE", heir.id);
  await assertRejects(() => single.get(key));
  await assertRejects(() => batched.getMany([key]));
  await single.put(key, "moved");
  assertEquals([await batched.getMany([key]), logged], [["moved"], []]);
});
