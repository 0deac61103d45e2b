import { assert, assertEquals, assertIsError, assertMatch, assertRejects } from "@std/assert";
import { it } from "node:test";
import { LeaseLostError, Scope, TimeoutError } from "../../mod.ts";
import { DistributedLeases, etcdStore, redisStore } from "../../src/distributed/mod.ts";
import { pause, until } from "../support/child.ts";
import { startEtcd, startRedis } from "../support/servers.ts";
import { CONFORMANCE } from "./conformance.ts";
import { REDIS_CLIENTS } from "./redis_clients.ts";

async function conform(world) {
  for (const [title, body] of Object.entries(CONFORMANCE)) {
    await body({ ...world, wait: pause }).catch((cause) => Promise.reject(new Error(`${title}: ${cause}`, { cause })));
  }
}

const tokenOf = (leases) => leases.run("lock", ({ token }) => token);

for (const [name, connect] of Object.entries(REDIS_CLIENTS)) {
  it(`redisStore with ${name} conforms, survives a flushed script cache, and leaves no key`, async () => {
    await using server = await startRedis();
    using client = await connect(server.url);
    const sent = [];
    const store = redisStore((command) => (sent.push(command[0]), client.send(command)));
    await conform({ store, ttl: 1000 });
    await client.send(["SCRIPT", "FLUSH"]);
    await using leases = new DistributedLeases({ store });
    await tokenOf(leases);
    sent.length = 0;
    await tokenOf(leases);
    assertEquals([sent, await client.send(["KEYS", "*"])], [["EVALSHA", "EVALSHA"], []]);
  });
}

it("redisStore works with a client that gives integers as text", async () => {
  await using server = await startRedis();
  using client = await REDIS_CLIENTS.ioredis(server.url, { stringNumbers: true });
  await conform({ store: redisStore(client.send), ttl: 1000 });
});

it("redisStore needs only the commands that the docs list", async () => {
  await using server = await startRedis();
  using client = await REDIS_CLIENTS.redis(server.url);
  const commands = "EVAL EVALSHA TIME EXISTS HGET HGETALL HLEN HSET HDEL DEL PTTL PEXPIREAT".split(" ");
  await client.send(["ACL", "SETUSER", "default", "-@all", ...commands.map((command) => `+${command}`)]);
  await conform({ store: redisStore(client.send), ttl: 1000 });
});

it("redisStore works on a cluster node, where a script may touch only one hash slot", async () => {
  await using server = await startRedis("--cluster-enabled", "yes");
  using client = await REDIS_CLIENTS.redis(server.url);
  await client.send(["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]);
  await until("the cluster", async () => /cluster_state:ok/.test(await client.send(["CLUSTER", "INFO"])));
  await conform({ store: redisStore(client.send), ttl: 1000 });
});

it("Redis: tokens grow across a restart that loses everything, and a frozen server is no hang", async () => {
  await using server = await startRedis();
  using client = await REDIS_CLIENTS.ioredis(server.url);
  await using leases = new DistributedLeases({ store: redisStore(client.send), ttl: 1500, onError() {} });
  await using old = await leases.acquire("lock");
  await server.stop();
  await server.start();
  await until("the loss to be noticed", () => old.signal.aborted);
  await client.send(["PING"]);
  assert(await tokenOf(leases) > old.token);
  server.kill("SIGSTOP");
  await assertRejects(() => tokenOf(leases), TimeoutError, "an answer from the store").finally(() =>
    server.kill("SIGCONT")
  );
});

it("Redis: records of format 1 are written and read as documented, and an unknown format is left alone", async () => {
  await using server = await startRedis();
  using client = await REDIS_CLIENTS.redis(server.url);
  await using leases = new DistributedLeases({ store: redisStore(client.send) });
  const [key, token] = ["leasehold/nightly%0020job", 4_000_000_000_000_000n];
  const record = `${Date.now() + 60_000} 1 ${token} "backup"`;
  await client.send(["HSET", key, "format", "1", "limit", "2", "token", `${token}`, crypto.randomUUID(), record]);
  assertEquals(await leases.holders("nightly job"), [{ slot: 1, token, purpose: "backup" }]);
  await leases.run("nightly job", async () => {
    assertMatch(`${await client.send(["HVALS", key])}`, /^1,2,4000000000000001,.*,\d{13} 2 4000000000000001 null$/);
  }, { limit: 2 });
  await leases.run("lock", async ({ token }) => {
    const fields = `${await client.send(["HVALS", "leasehold/lock"])}`;
    assertMatch(fields, new RegExp(`^1,1,${token},\\d{13} 1 ${token} null$`));
  });
  await client.send(["HSET", key, "format", "2"]);
  await assertRejects(() => leases.acquire("nightly job"), Error, "its format is 2");
  assertEquals(await client.send(["HLEN", key]), 4);
});

it("etcdStore conforms, leaves no key or lease, and keeps tokens growing across a restart", async () => {
  await using scope = new Scope();
  const [server] = await startEtcd(scope);
  const store = etcdStore({ endpoints: [`${server.url}/`] });
  await conform({ store, ttl: 2000 });
  const everything = { key: btoa("\0"), range_end: btoa("\0") };
  assertEquals([(await server.post("kv/range", everything)).kvs, (await server.post("lease/leases")).leases], [
    undefined,
    undefined,
  ]);
  await using leases = new DistributedLeases({ store });
  const before = await tokenOf(leases);
  await server.stop();
  assertIsError((await assertRejects(() => tokenOf(leases), Error, server.url)).cause, AggregateError);
  await server.start();
  assert(await tokenOf(leases) > before);
});

it("etcd: records of format 1 are written and read as documented, and a deleted one is a lost lease", async () => {
  await using scope = new Scope();
  const [{ url, post }] = await startEtcd(scope);
  await using leases = new DistributedLeases({ store: etcdStore({ endpoints: [url] }), ttl: 3000 });
  const slot = (n) => ({ key: btoa(`leasehold/nightly%0020job#${n}`) });
  const { header } = await post("kv/put", {
    ...slot(1),
    value: btoa('{"format":1,"id":"x","limit":2,"purpose":"backup"}'),
  });
  assertEquals(await leases.holders("nightly job"), [{ slot: 1, token: BigInt(header.revision), purpose: "backup" }]);
  await using lease = await leases.acquire("nightly job", { limit: 2, purpose: "é" });
  const [{ value }] = (await post("kv/range", slot(2))).kvs;
  assertMatch(atob(value), /^\{"format":1,"id":"[-\w]{36}","limit":2,"purpose":"\\u00e9"\}$/);
  await post("kv/deleterange", slot(2));
  await until("the loss to be noticed", () => lease.signal.aborted);
  assertIsError(lease.signal.reason, LeaseLostError, "no longer has it");
  await post("kv/put", { ...slot(1), value: btoa('{"format":2}') });
  await assertRejects(() => leases.holders("nightly job"), Error, "its format is 2");
});

it("etcdStore logs in, logs in again when its token is void, and passes on a refusal", async () => {
  await using scope = new Scope();
  const [{ url, post }] = await startEtcd(scope);
  const [root, auth] = [{ name: "root", password: "one" }, { name: "app", password: "two" }];
  for (const user of [root, auth]) {
    await post("auth/user/add", user);
    await post("auth/role/add", { name: user.name });
    await post("auth/user/grant", { user: user.name, role: user.name });
  }
  const perm = { permType: "READWRITE", key: btoa("leasehold/"), range_end: btoa("leasehold0") };
  await post("auth/role/grant", { name: "app", perm });
  await post("auth/enable");
  const as = (auth, prefix) => new DistributedLeases({ store: etcdStore({ endpoints: [url], auth }), prefix });
  await using leases = as(auth);
  const before = await tokenOf(leases);
  await post("auth/user/changepw", auth, (await post("auth/authenticate", root)).token);
  assert(await tokenOf(leases) > before);
  for (
    const [refused, text] of [
      [as({ ...auth, password: "wrong" }), "authentication failed"],
      [as(undefined), "user name is empty"],
      [as(auth, "other"), "permission denied"],
    ]
  ) await assertRejects(() => tokenOf(refused).finally(() => refused.close()), Error, text);
});

it("etcdStore keeps a lease by moving on from an endpoint that is frozen, or is no etcd", async () => {
  await using scope = new Scope();
  const members = await startEtcd(scope, 3);
  const statuses = await Promise.all(members.map(({ post }) => post("maintenance/status")));
  const follower = members[statuses.findIndex(({ header, leader }) => header.member_id !== leader)];
  const endpoints = [`${follower.url}/elsewhere`, ...new Set([follower, ...members].map(({ url }) => url))];
  await using leases = new DistributedLeases({ store: etcdStore({ endpoints }), ttl: 4000 });
  await leases.run("lock", async () => {
    follower.kill("SIGSTOP");
    await pause(5000);
  });
  assertEquals(await leases.holders("lock"), []);
});
