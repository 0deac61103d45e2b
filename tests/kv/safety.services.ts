import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { readFileSync } from "node:fs";
import { ClosedError, LeaseLostError, TimeoutError } from "../../mod.ts";
import { DistributedLeases, etcdStore } from "../../src/distributed/mod.ts";
import { ConflictError, OutcomeUnknownError } from "../../src/kv/mod.ts";
import { until } from "../support/child.ts";
import { leaderOf, startEtcd } from "../support/servers.ts";
import { listed, str, upTo, withEtcd } from "./with_etcd.ts";

const DAY = 86_400_000;

/** A `fetch` that gives each request to `handle`, with a function that sends it on. */
const intercept = (handle) => (url, init) => {
  const body = String(init.body);
  return handle(body, () => fetch(url, { method: "POST", headers: init.headers, body }));
};

async function warningsOf(work) {
  const { warn } = console;
  const warnings = [];
  console.warn = (text) => warnings.push(text);
  try {
    await work();
  } finally {
    console.warn = warn;
  }
  return warnings;
}

withEtcd("every write and each batch is fenced, and slips are refused", async ({ kv, open, scope, endpoints }) => {
  const leases = scope.use(new DistributedLeases({ store: etcdStore({ endpoints }) }));
  const writes = [
    (options) => kv.put("key", "new", options),
    (options) => kv.putMany([["key", "new"]], options),
    (options) => kv.compareAndSwap("key", "old", "new", options),
    (options) => kv.delete("key", options),
    (options) => kv.deleteMany(["key"], options),
    (options) => kv.deleteRange({}, options),
    (options) => kv.run((tx) => tx.put("key", "new"), options),
    (options) => kv.run((tx) => Promise.resolve(tx.put("key", "new")).then(() => tx.commit(options))),
  ];
  const lost = await leases.acquire("lock");
  await lost.release();
  const lease = await leases.acquire("lock");
  for (const write of writes) {
    await kv.put("key", "old");
    await assertRejects(() => write({ lease: lost }), LeaseLostError);
    for (const slip of [lease, Promise.resolve(lease), { lock: lease }, { lease: null }]) {
      await assertRejects(() => write(slip), TypeError, "lease");
    }
    assertEquals(await listed(kv.scan()), "key=old");
    await write({ lease });
    assert(str(await kv.get("key")) !== "old");
  }
  assertEquals(await kv.compareAndSwap("key", "other", "", { lease }), false);
  await assertRejects(() => kv.deleteRange({ lease: lost }, { timeout: 9000 }), LeaseLostError);
  await assertRejects(() => kv.run((tx) => tx.get("key"), { lease: lost }), LeaseLostError);
  const [other] = await startEtcd(scope);
  await assertRejects(() => open({ endpoints: [other.url] }).put("key", "", { lease }), TypeError, "same cluster");

  await using tx = await kv.begin();
  assertThrows(() => tx.put("key", "", { lease }), TypeError, "whole transaction");
  assertThrows(() => tx.put("key", "", { ttl: DAY }), TypeError, '"ttl"');
  tx.put("key", "stale");
  await assertRejects(() => tx.commit({ lease: lost }), LeaseLostError);
  await assertRejects(() => tx.commit(), LeaseLostError);

  const losing = open({
    fetch: intercept(async (body, send) => {
      const response = await send();
      if (body.includes("request_put")) await lease.release();
      return response;
    }),
  });
  await assertRejects(() => losing.putMany(upTo(300, (n) => [`batch/${n}`, ""]), { lease }), LeaseLostError);
  assertEquals((await kv.checksum({ prefix: "batch/" })).count, 128);
});

withEtcd("a range takes a prefix, and no option is dropped in silence", async ({ kv }) => {
  await kv.putMany(["a", "users/1", "users/2", "users0"].map((key) => [key, ""]));
  assertEquals(await listed(kv.scan({ prefix: "users/", start: "a", end: "z" })), "users/1= users/2=");
  assertEquals(await kv.run((tx) => listed(tx.scan({ prefix: "users/", start: "users/2" }))), "users/2=");
  assertEquals(await listed(kv.scan({ prefix: "users/", end: "users/2" })), "users/1=");
  for (const args of [[{ prefix: undefined }], [new Set(["a"])], [{}, { prefix: "a" }], [{}, { limit: 1 }]]) {
    await assertRejects(() => kv.deleteRange(...args), TypeError);
  }
  await assertRejects(() => kv.delete("a", { ttl: DAY }), TypeError, '"ttl"');
  await assertRejects(() => kv.run(() => {}, { ttl: DAY }), TypeError, '"ttl"');
  assertEquals([await kv.deleteRange({ prefix: "users/" }), await listed(kv.scan())], [2, "a= users0="]);
  const warnings = await warningsOf(async () => {
    for (let round = 0; round < 2; round++) {
      await kv.run((tx) => tx.put("a", ""), { lease: undefined });
      await kv.put("a", "", { expireIn: DAY });
    }
  });
  assertEquals(warnings.map((text) => text.match(/not fenced|expireIn/)?.[0]), ["not fenced", "expireIn"]);
});

withEtcd("run commits at most once, and close waits for it and for a checksum", async ({ kv, open }) => {
  const retry = { isRetriable: () => true };
  let calls = 0;
  const commitThenFail = async (tx) => {
    tx.put("count", `${++calls}`);
    await tx.commit();
    throw new ConflictError("from elsewhere");
  };
  await assertRejects(() => kv.run(commitThenFail, { retry }), ConflictError, "from elsewhere");
  assertEquals(str(await kv.get("count")), "1");

  let abandoned;
  const hangOnce = (tx) => {
    if (abandoned) return;
    abandoned = tx;
    tx.put("late", "");
    return new Promise(() => {});
  };
  await kv.run(hangOnce, { retry: { ...retry, attemptTimeout: 1000 } });
  await assertRejects(() => abandoned.commit(), TimeoutError);

  await kv.putMany(upTo(100, (n) => [`many/${n}`, ""]));
  const works = [
    async (store) => (await store.checksum({ prefix: "many/" })).count,
    (store) => store.run(async (tx) => (await Array.fromAsync(tx.scan({ prefix: "many/" }))).length),
  ];
  for (const work of works) {
    const store = open();
    const working = work(store);
    const closing = store.close();
    await assertRejects(() => store.get("count"), ClosedError);
    assertEquals(await working, 100);
    await closing;
  }
});

withEtcd("pages shrink on a timeout and then follow bytes, and deleting reads no values", async ({ kv, open }) => {
  const large = upTo(24, (n) => `large/${n}`);
  await kv.putMany([...upTo(32, (n) => [`a/${n}`, ""]), ...large.map((key) => [key, new Uint8Array(500_000)])]);
  let timeouts = 0;
  const slow = open({
    fetch: intercept(async (_body, send) => {
      const text = await (await send()).text();
      if (text.length < 12_000_000) return new Response(text);
      timeouts++;
      return new Promise(() => {});
    }),
  });
  assertEquals((await slow.checksum()).count, 56);
  assertEquals((await slow.getMany(large)).map(({ length }) => length), large.map(() => 500_000));
  let received = 0;
  const counted = open({
    fetch: intercept(async (_body, send) => {
      const text = await (await send()).text();
      received += text.length;
      return new Response(text);
    }),
  });
  await counted.run((tx) => large.forEach((key) => tx.delete(key)));
  assertEquals([timeouts >= 2, received < 50_000, (await kv.checksum()).count], [true, true, 32]);
});

withEtcd("a user who may use only app/ can begin with no prefix", async ({ open, post }) => {
  const auth = { name: "app", password: "two" };
  for (const user of [{ name: "root", password: "one" }, auth]) {
    await post("auth/user/add", user);
    await post("auth/role/add", { name: user.name });
    await post("auth/user/grant", { user: user.name, role: user.name });
  }
  const perm = { permType: "READWRITE", key: btoa("app/"), range_end: btoa("app0") };
  await post("auth/role/grant", { name: "app", perm });
  await post("auth/enable");
  const kv = open({ prefix: "", auth });
  await kv.run((tx) => tx.put("app/key", "first"));
  await using tx = await kv.begin();
  await kv.put("app/key", "second", { ttl: DAY });
  assertEquals(await listed(tx.scan({ prefix: "app/" })), "app/key=first");
  await assertRejects(() => tx.commit(), ConflictError);
});

withEtcd("writes with a ttl share a few etcd leases, none of which is too short", async ({ kv, post }) => {
  const granted = async () => (await post("lease/leases")).leases;
  await Promise.all(upTo(50, (n) => kv.put("key", n, { ttl: DAY })));
  for (let n = 0; n < 50; n++) await kv.put("key", "", { ttl: DAY - n * 100 });
  assert((await granted()).length <= 3);
  for (const { ID } of await granted()) await post("lease/revoke", { ID });
  await kv.putMany([["a", ""]], { ttl: DAY });
  await kv.compareAndSwap("b", undefined, "", { ttl: DAY });
  for (const ttl of [await kv.ttl("a"), await kv.ttl("b")]) assert(Math.abs(ttl - DAY) < 60_000, `${ttl}`);

  const leaseOf = async (key) => (await post("kv/range", { key: btoa(`shop/${key}`) })).kvs[0].lease;
  await kv.put("first", "", { ttl: 60_000 });
  await until("the margin to be used up", async () => await kv.ttl("first") < 60_000);
  await kv.put("second", "", { ttl: 60_000 });
  assert(await leaseOf("first") !== await leaseOf("second"));
});

withEtcd(
  "the manual's recipe settles a commit that has landed, and shuts out one that is late",
  async ({ kv, open }) => {
    const manual = readFileSync(new URL("../../docs/kv.md", import.meta.url), "utf8");
    const [, body] = manual.match(/async function commitForCertain.*?\{\n(.*?)\n\}\n```/s);
    const compile = new Function("OutcomeUnknownError", `return async (kv, tx) => {${body}}`);
    const commitForCertain = compile(OutcomeUnknownError);
    for (const fate of ["landed", "late"]) {
      let deliver;
      const flaky = open({
        fetch: intercept(async (body, send) => {
          if (!body.includes(btoa("committed"))) return send();
          deliver = async () => (await send()).text();
          if (fate === "landed") await deliver();
          throw new Error("connection lost");
        }),
      });
      const tx = await flaky.begin();
      tx.put(fate, "written");
      assertEquals(await commitForCertain(flaky, tx), fate === "landed");
      await deliver();
      assertEquals(str(await kv.get(fate)), fate === "landed" ? "written" : undefined);
    }
  },
);

withEtcd("an election restarts a ttl, and a commit with no writes needs a quorum", async ({ kv, open, members }) => {
  await kv.put("key", "", { ttl: 100_000 });
  const latestExpiry = performance.now() + 101_500;
  await until("some of the ttl to pass", async () => await kv.ttl("key") <= 97_000);
  const leader = await leaderOf(members);
  const [survivor, last] = members.filter((member) => member !== leader);
  const alone = open({ endpoints: [survivor.url] });
  await leader.stop();
  await until(
    "the ttl to restart",
    async () => performance.now() + await alone.ttl("key").catch(() => 0) > latestExpiry,
  );

  await using tx = await alone.begin();
  await tx.get("key");
  await last.stop("SIGKILL");
  await assertRejects(() => tx.commit({ timeout: 1000 }), TimeoutError);
}, 3);

withEtcd("an async isRetriable is reported, and does not count as a yes", async ({ open }) => {
  const errors = [];
  const kv = open({ onError: (error) => errors.push(error) });
  let attempts = 0;
  const failing = () => Promise.reject(new Error(`attempt ${++attempts}`));
  await assertRejects(() => kv.run(failing, { retry: { isRetriable: () => Promise.resolve(false) } }), Error);
  assertEquals(attempts, 1);
  assertEquals(errors.map(({ message }) => message.includes("must be synchronous")), [true]);
});
