// The queue in each store, beside the last release, and the faults of real servers.
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { createServer } from "node:https";
import { it } from "node:test";
import { createCluster } from "redis";
import { Scope } from "../../mod.ts";
import { DistributedLeases, etcdStore, redisStore } from "../../src/distributed/mod.ts";
import { inProject, pause, start, tempFolder, until } from "../support/child.ts";
import { freePorts, HOST, leaderOf, listen, selfSigned, startEtcd, startRedis } from "../support/servers.ts";
import { loopOnLock } from "./looping.ts";
import { REDIS_CLIENTS } from "./redis_clients.ts";

const RELEASED = "70abcb6";
const times = (length, make) => Promise.all(Array.from({ length }, (_, n) => make(n)));

/** A `fetch` that lists the paths of its requests, and adds up the size of the replies to reads. */
function counting() {
  const seen = { paths: [], bytes: 0, count: (path) => seen.paths.filter((other) => other === path).length };
  seen.fetch = async (url, init) => {
    seen.paths.push(url.split("/v3/")[1]);
    // To etcd, a token that it does not know is one that has expired.
    if (seen.expired && init.headers.authorization === seen.expired) init.headers.authorization = "expired.1";
    else seen.token = init.headers.authorization;
    const response = await fetch(url, init);
    if (!url.endsWith("/watch")) seen.bytes += (await response.clone().text()).length;
    return response;
  };
  return seen;
}

const STORES = {
  async Redis(scope) {
    const { url } = scope.use(await startRedis());
    const [client, requests] = [scope.use(await REDIS_CLIENTS.redis(url)), []];
    const isEmpty = async () => (await client.send(["KEYS", "*"])).length === 0;
    return { url, requests, isEmpty, store: redisStore((command) => (requests.push(command), client.send(command))) };
  },
  async etcd(scope) {
    const [[{ url, post }], { fetch, paths }] = [await startEtcd(scope), counting()];
    const isEmpty = async () => !(await post("kv/range", { key: "AA==", range_end: "AA==" })).kvs;
    return { url, requests: paths, isEmpty, store: etcdStore({ endpoints: [url], fetch }) };
  },
};

for (const [name, startStore] of Object.entries(STORES)) {
  it(`${name}: owners are served in order of arrival, past one that gives up and one that dies`, async () => {
    await using scope = new Scope();
    const { store, isEmpty } = await startStore(scope);
    const [queued, order, stop] = [new Set(), [], new AbortController()];
    const claim = async (claim) => {
      const result = await store.claim(claim);
      if (result.ahead !== undefined) queued.add(claim.id);
      return result;
    };
    const owner = () => scope.use(new DistributedLeases({ store: { ...store, claim }, ttl: 60_000 }));
    const held = await owner().acquire("lock");
    await claim({ key: "leasehold/lock", id: crypto.randomUUID(), limit: 1, ttl: 2000, waits: true });
    const calls = [];
    for (let n = 0; n < 6; n++) {
      calls.push(
        owner().run("lock", () => order.push(n), { signal: n === 2 ? stop.signal : undefined, timeout: 15_000 }).catch(
          String,
        ),
      );
      await until("its place", () => queued.size === n + 2);
    }
    stop.abort();
    await held.release();
    assertEquals(await owner().tryAcquire("lock"), undefined);
    await Promise.all(calls);
    assertEquals([order, await isEmpty()], [[0, 1, 3, 4, 5], true]);
  });

  it(`${name}: ninety waiting owners ask far less than ninety times as much as one`, async () => {
    await using scope = new Scope();
    const { store, requests } = await startStore(scope);
    const owner = () => scope.use(new DistributedLeases({ store }));
    const held = await owner().acquire("lock");
    const calls = times(90, () => owner().run("lock", () => {}));
    await pause(2500);
    requests.length = 0;
    await pause(1000);
    const asked = requests.length;
    await held.release();
    await calls;
    assert(asked < (name === "etcd" ? 20 : 800), `${asked} requests in a second`);
  });

  it(`${name}: this release and the last share a name, with one holder for each slot and growing tokens`, async () => {
    await using scope = new Scope();
    const [{ url }, { path }] = [await startStore(scope), scope.use(tempFolder())];
    const unpack = await start([
      "bash",
      "-o",
      "pipefail",
      "-c",
      'git archive "$1" src | tar -x -C "$2"',
      "-",
      RELEASED,
      path,
    ], { cwd: inProject("") }).done;
    assertEquals(unpack.status, 0, unpack.stderr);
    for (const limit of [1, 2]) {
      const turns = await loopOnLock(
        [inProject("src"), `${path}/src`, inProject("src"), `${path}/src`],
        url,
        1500,
        limit,
      );
      for (const ofSlot of Map.groupBy(turns, ({ slot }) => slot).values()) {
        assertEquals(
          ofSlot.filter((turn, i) =>
            i > 0 && (turn.enterLine < ofSlot[i - 1].leaveLine || BigInt(turn.token) <= BigInt(ofSlot[i - 1].token))
          ),
          [],
        );
      }
      assertEquals(new Set(turns.map(({ process }) => process)).size, 4);
    }
  });
}

it("Redis: a lease is kept at maxmemory, and the client of a cluster is told the key", async () => {
  await using server = await startRedis("--cluster-enabled", "yes", "--cluster-announce-ip", HOST);
  using admin = await REDIS_CLIENTS.redis(server.url);
  await admin.send(["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]);
  await until("the cluster", async () => /cluster_state:ok/.test(await admin.send(["CLUSTER", "INFO"])));
  await using scope = new Scope();
  const cluster = scope.use(await createCluster({ rootNodes: [{ url: server.url }] }).connect());
  await using leases = new DistributedLeases({
    store: redisStore((command, key) => cluster.sendCommand(key, false, command)),
    ttl: 900,
  });
  await leases.run("lock", async () => {
    await admin.send(["CONFIG", "SET", "maxmemory", "1"]);
    await assertRejects(() => leases.acquire("other"), Error, "OOM");
    await pause(2000);
  });
});

it("etcd: requests share one login, when they start together and when their token has expired", async () => {
  await using scope = new Scope();
  const [[{ url, post }], seen, auth] = [await startEtcd(scope), counting(), {
    name: "root",
    password: "secret",
  }];
  const open = () =>
    scope.use(new DistributedLeases({ store: etcdStore({ endpoints: [url], auth, fetch: seen.fetch }), ttl: 9000 }));
  const early = open();
  await early.run("while authentication is off", () => {});
  await post("auth/user/add", auth);
  await post("auth/role/add", { name: "root" });
  await post("auth/user/grant", { user: "root", role: "root" });
  await post("auth/enable");
  await early.run("once it is on", () => {});
  seen.paths.length = 0;
  const leases = open();
  const held = await times(150, async (n) => scope.use(await leases.acquire(`${n}`)));
  assertEquals(seen.count("auth/authenticate"), 1);
  seen.expired = seen.token;
  await until("two rounds of renewals", () => seen.count("lease/timetolive") >= 300);
  // Whether a renewal is asked for its token depends on etcd's version. A read always is.
  await times(150, (n) => leases.holders(`${n}`));
  assertEquals(seen.count("auth/authenticate"), 2);
  assertEquals(held.filter(({ signal }) => signal.aborted), []);
  const waiting = early.run("0", () => "watched");
  await until("a watch", () => seen.count("watch") > 0);
  await held[0].release();
  assertEquals([await waiting, seen.count("watch") <= 2], ["watched", true]);
});

it("etcd: 128 owners who start together take a few tries each, and a renewal reads only its own", async () => {
  await using scope = new Scope();
  const [[{ url }], seen] = [await startEtcd(scope), counting()];
  const store = etcdStore({ endpoints: [url], fetch: seen.fetch, requestTimeout: 20_000 });
  const claims = await times(128, () => ({ key: "IDs", id: crypto.randomUUID(), limit: 1024, ttl: 60_000 }));
  const grants = await Promise.all(claims.map((claim) => store.claim(claim)));
  assertEquals(grants.map(({ slot }) => slot).sort((a, b) => a - b), await times(128, (n) => n + 1));
  assert(seen.count("kv/txn") <= 3 * 128, `${seen.count("kv/txn")} transactions`);
  seen.bytes = 0;
  assert(await store.renew(claims[0]) && seen.bytes < 1000, `${seen.bytes} bytes`);
});

it("etcd: a frozen member is passed in time, and one endpoint rides out an election", async () => {
  await using scope = new Scope();
  const members = await startEtcd(scope, 3);
  const leader = await leaderOf(members);
  const [frozen, follower] = members.filter((member) => member !== leader);
  const open = (members, ttl) =>
    scope.use(new DistributedLeases({ store: etcdStore({ endpoints: members.map(({ url }) => url) }), ttl }));
  const held = await open([frozen, follower, leader], 2000).acquire("lock");
  frozen.kill("SIGSTOP");
  await held.release();
  await (await open([frozen, follower, leader], 2000).acquire("lock")).release();
  frozen.kill("SIGCONT");
  const leases = open([follower], 15_000);
  const before = await leases.acquire("before");
  await leader.stop();
  await Promise.all([before.release(), leases.run("during", () => {})]);
  assertEquals([await leases.holders("before"), await leases.holders("during")], [[], []]);
});

it("etcd: a failure's message names its cause", async () => {
  await using scope = new Scope();
  const [{ url, post }] = await startEtcd(scope);
  const untrusted = scope.use(createServer(await selfSigned()));
  await post("maintenance/alarm", { action: "ACTIVATE", alarm: "NOSPACE", memberID: "1" });
  const commonName = () =>
    Promise.resolve(
      new Response("CommonName of client sending a request against gateway will be ignored", { status: 400 }),
    );
  for (
    const [endpoint, cause, fetch] of [
      [`http://${HOST}:${(await freePorts(1))[0]}`, /refused/i],
      [`https://${HOST}:${await listen(untrusted)}`, /certificate/i],
      [url, /NOSPACE/],
      [`${url}/elsewhere`, /enable-grpc-gateway: true/],
      [url, /no Common Name/, commonName],
    ]
  ) {
    await using leases = new DistributedLeases({ store: etcdStore({ endpoints: [endpoint], fetch }) });
    assertMatch((await assertRejects(() => leases.acquire("lock"))).message, cause);
  }
});
