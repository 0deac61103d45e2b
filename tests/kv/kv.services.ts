import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import fc from "fast-check";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { ClosedError, LeaseLostError, Mutex, TimeoutError, Transaction } from "../../mod.ts";
import { DistributedLeases, etcdStore } from "../../src/distributed/mod.ts";
import { ConflictError, OutcomeUnknownError } from "../../src/kv/mod.ts";
import { commandFor, runProgram, start, until } from "../support/child.ts";
import { freePorts, HOST, leaderOf, listen, startEtcd } from "../support/servers.ts";
import { listed, str, upTo, withEtcd } from "./with_etcd.ts";

withEtcd(
  "plain operations keep any bytes, tell empty from missing, and stay under the prefix",
  async ({ kv, open }) => {
    const [all, odd] = [open({ prefix: "" }), open({ prefix: Uint8Array.of(1, 255) })];
    await all.putMany([["shop", "before"], ["shop0", "after"], [Uint8Array.of(2), "after"]]);
    const bytes = Uint8Array.from({ length: 256 }, (_, n) => n);
    await odd.put(bytes, bytes);
    assertEquals(await Array.fromAsync(odd.scan()), [{ key: bytes, value: bytes }]);
    await kv.putMany([["é", "old"], ["", "root"], ["empty", ""], ["é", "✓"]]);
    assertEquals((await kv.getMany(["é", "missing", "empty", "é"])).map(str), ["✓", undefined, "", "✓"]);
    const swaps = [["new", undefined], ["new", undefined], ["missing", ""], ["empty", ""], ["é", "old"]];
    for (const swap of swaps) swap.push(await kv.compareAndSwap(...swap, "swapped"));
    assertEquals(swaps.map(([, , done]) => done), [true, false, false, true, false]);
    assertEquals(await listed(kv.scan({ start: "a", end: "é" })), "empty=swapped new=swapped");
    assertEquals([await listed(kv.scan({ limit: 1 })), await listed(all.scan({ end: "" }))], ["=root", ""]);
    await kv.put("brief", "x", { ttl: 1500 });
    assertEquals([await kv.ttl("brief") <= 2000, await kv.ttl("new"), await kv.ttl("missing")], [
      true,
      Infinity,
      undefined,
    ]);
    await until("the key to expire", async () => !await kv.get("brief"));
    const copy = open({ prefix: "copy/" });
    await copy.putMany((await Array.fromAsync(kv.scan())).map(({ key, value }) => [key, value]));
    const sum = await kv.checksum();
    assertEquals([await copy.checksum(), sum.count, sum.bytes], [sum, 4, 31]);
    await copy.putMany([["", "✓"], ["é", "root"]]);
    assert((await copy.checksum()).checksum !== sum.checksum);
    assertEquals([await kv.delete("new"), await kv.delete("new"), await copy.deleteMany(["é", "no", ""])], [
      true,
      false,
      2,
    ]);
    await assertRejects(() => kv.deleteRange({ from: "x" }), TypeError, "{ start, end }");
    await assertRejects(() => kv.deleteRange(), TypeError, '"range"');
    assertEquals(
      [await kv.deleteRange({ start: "z", end: "a" }), await kv.deleteRange({}), await odd.deleteRange({})],
      [0, 3, 1],
    );
    assertEquals(await listed(all.scan({ start: "d" })), "shop=before shop0=after");
    await assertRejects(() => kv.put("key", 5), TypeError, '"value" must be a string or a Uint8Array');
    await assertRejects(() => kv.get("\ud800"), RangeError, "valid Unicode");
    await assertRejects(() => all.get(""), RangeError, "empty");
    await kv.close();
    await assertRejects(() => kv.get("key"), ClosedError);
  },
);

withEtcd("a scan of 100,000 keys is at one revision, in flat memory", async ({ kv, endpoints }) => {
  await kv.putMany(upTo(100_000, (key) => [key, "x".repeat(200)]));
  const { stdout, stderr } = await runProgram(`
    const { heapUsed } = await import(project("bench/measure.ts"));
    const kv = new (await import(project("src/kv/mod.ts"))).KeyValue({ endpoints: ${
    JSON.stringify(endpoints)
  }, prefix: "shop/" });
    const heaps = [];
    let count = 0;
    for await (const _ of kv.scan()) {
      if (count === 0) await kv.deleteRange({ start: "099000" });
      if (++count % 30_000 === 0) heaps.push(await heapUsed());
    }
    console.log(count + " " + (heaps[2] - heaps[0] < 5e6));`);
  assertEquals([stdout, stderr], ["100000 true\n", ""]);
});

withEtcd(
  "a commit conflicts with a change, creation or deletion of what it used, and writes nothing",
  async ({ kv }) => {
    const uses = {
      get: (tx, key) => tx.get(key),
      put: (tx, key) => tx.put(key, "ours"),
      scan: (tx) => listed(tx.scan({ end: "c" })),
    };
    const changes = [["a", () => kv.put("a", "changed")], ["b", () => kv.put("b", "created")], [
      "a",
      () => kv.delete("a"),
    ]];
    for (const use of Object.values(uses)) {
      for (const [key, change] of changes) {
        await kv.deleteRange({});
        await kv.put("a", "first");
        await using tx = await kv.begin();
        await change();
        await use(tx, key);
        tx.put("result", "written");
        assertEquals(
          (await assertRejects(() => tx.commit(), ConflictError)).code,
          "ERR_CONFLICT",
        );
        assertEquals([tx.state, await kv.get("result")], ["open", undefined]);
      }
    }
    await kv.put("a", "first");
    const tx = await kv.begin();
    await listed(tx.scan({ limit: 1 }));
    await kv.put("beyond what was scanned", "");
    tx.put("result", "written");
    await tx.commit();
    assertEquals([tx instanceof Transaction, tx.state, str(await kv.get("result"))], [true, "committed", "written"]);
    assertThrows(() => tx.put("late", ""), ClosedError, "committed");
    await Promise.all(
      upTo(10, () => kv.run(async (tx) => tx.put("count", `${Number(str(await tx.get("count")) ?? 0) + 1}`))),
    );
    await assertRejects(
      () => kv.run((tx) => (tx.put("count", "lost"), Promise.reject(new Error("boom")))),
      Error,
      "boom",
    );
    assertEquals(str(await kv.get("count")), "10");
  },
);

withEtcd(
  "run releases the lease of an attempt that conflicts, and returns that of the one that commits",
  async ({ kv }) => {
    const leases = [];
    using result = await kv.run(async (tx, { attempt }) => {
      await tx.get("key");
      tx.put("key", "ours");
      if (attempt === 1) await kv.put("key", "theirs");
      leases.push(new Mutex().tryAcquire());
      return leases.at(-1);
    });
    assertEquals([leases.map(({ released }) => released), result === leases[1]], [[true, false], true]);
  },
);

withEtcd("model: a transaction reads its snapshot with its own writes on top", async ({ kv }) => {
  const key = fc.constantFrom(..."abcde");
  const step = fc.tuple(fc.constantFrom("put", "delete", "get", "scan", "outside"), key, key, fc.nat(4));
  const property = fc.asyncProperty(
    fc.subarray([..."abcde"]),
    fc.array(step, { minLength: 5, maxLength: 15 }),
    async (keys, steps) => {
      const seen = new Map(keys.map((key) => [key, "old"]));
      const list = (map, start = "a", end = "z", limit = 9) =>
        [...map].filter(([key]) => key >= start && key < end).sort().slice(0, limit).map((entry) => entry.join("="))
          .join(" ");
      await kv.deleteRange({});
      await kv.putMany(seen);
      const outside = new Map(seen);
      await using tx = await kv.begin();
      for (const [verb, a, b, n] of steps) {
        if (verb === "put") tx.put(a, `${n}`), seen.set(a, `${n}`);
        if (verb === "delete") tx.delete(a), seen.delete(a);
        if (verb === "get") assertEquals(str(await tx.get(a)), seen.get(a));
        if (verb === "scan") assertEquals(await listed(tx.scan({ start: a, end: b, limit: n })), list(seen, a, b, n));
        if (verb === "outside" && n === 0) await kv.put(a, "theirs"), outside.set(a, "theirs");
      }
      const disturbed = [...outside].filter(([, value]) => value === "theirs");
      const committed = await tx.commit().then(() => true, (error) => (assertIsError(error, ConflictError), false));
      assert(committed || disturbed.length > 0);
      assertEquals(await listed(kv.scan()), list(committed ? new Map([...seen, ...disturbed]) : outside));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

withEtcd("etcd's limits give clear errors with nothing written, and batches are split", async ({ kv, post }) => {
  await assertRejects(() => kv.run((tx) => upTo(129, (key) => tx.put(key, ""))), RangeError, "--max-txn-ops");
  for (const size of [1_600_000, 3_000_000]) {
    await assertRejects(() => kv.put("big", new Uint8Array(size)), RangeError, "--max-request-bytes");
  }
  assertEquals(await listed(kv.scan()), "");
  await kv.putMany([...upTo(300, (key) => [key, key]), ...upTo(4, (key) => [`big${key}`, new Uint8Array(900_000)])]);
  assertEquals(await kv.run(async (tx) => (await tx.getMany(upTo(300, String))).map(str)), upTo(300, String));
  await using tx = await kv.begin();
  assertEquals(await kv.deleteMany(upTo(300, String)), 300);
  await post("kv/compaction", { revision: (await post("kv/range", { key: "AA==" })).header.revision });
  await assertRejects(() => tx.get("000001"), ConflictError, "no longer has its snapshot");
});

withEtcd(
  "a write that may have arrived is never sent again, and one that was not sent moves on",
  async ({ kv, open, scope, endpoints }) => {
    let [writes, fault] = [0];
    const proxy = createServer(async (request, response) => {
      const body = await text(request);
      const reply = await (await fetch(endpoints[0] + request.url, { method: "POST", body })).text();
      if (!/put/.test(request.url + body)) return response.end(reply);
      writes++;
      if (fault === "reset") request.socket.destroy();
    });
    scope.defer(() => proxy.close().closeAllConnections());
    const proxied = `http://${HOST}:${await listen(proxy)}`;
    const retry = { isRetriable: () => true };
    for (const [index, options] of [{}, { timeout: 300 }].entries()) {
      fault = ["reset", "silence"][index];
      const through = () => open({ endpoints: [proxied, ...endpoints] });
      const [warm, tx] = [through(), await through().begin()];
      await warm.get("key");
      tx.put("key", "committed");
      const calls = [
        () => warm.put("key", "put", options),
        () => tx.commit(options),
        () => through().run((tx) => tx.put("key", fault), { retry, ...options }),
      ];
      for (const call of calls) {
        await assertRejects(call, OutcomeUnknownError, "may have been written");
      }
      assertEquals([tx.state, writes, str(await kv.get("key"))], ["unknown", 3 * (index + 1), fault]);
    }
    await open({ endpoints: [`http://${HOST}:${(await freePorts(1))[0]}`, `${endpoints[0]}/elsewhere`, ...endpoints] })
      .put("key", "moved on");
    assertEquals(str(await kv.get("key")), "moved on");
    await assertRejects(() => kv.run(() => new Promise(() => {}), { timeout: 100 }), TimeoutError);
  },
);

withEtcd(
  "transfers keep their total while the leader is killed, and a paused holder cannot commit",
  async ({ open, scope, members, endpoints }) => {
    const kv = open({ prefix: "bank/" });
    const worker = (job, runtime) =>
      scope.use(start([...commandFor("tests/fixtures/kv_worker.ts", runtime), job, ...endpoints]));
    const sumOf = async (start) =>
      (await Array.fromAsync(kv.scan({ start, end: `${start}~` }))).reduce(
        (sum, { value }) => sum + Number(str(value)),
        0,
      );
    const leases = scope.use(new DistributedLeases({ store: etcdStore({ endpoints }) }));
    const paused = worker("pause");
    await paused.printed("ready");
    paused.kill("SIGSTOP");
    const lease = await leases.acquire("stock");
    paused.kill("SIGCONT");
    assertEquals([(await paused.done).stdout, await kv.get("stock")], ["ready\nLeaseLostError\n", undefined]);
    await kv.run((tx) => tx.put("stock", "fresh"), { lease });
    const [other] = await startEtcd(scope);
    await assertRejects(() => open({ endpoints: [other.url] }).begin({ lease }), TypeError, "the same cluster");
    await new DistributedLeases().run(
      "stock",
      (lease) => assertRejects(() => kv.begin({ lease }), TypeError, "etcdStore"),
    );
    await lease.release();
    await assertRejects(() => kv.run((tx) => tx.put("stock", "stale"), { lease }), LeaseLostError);

    await kv.putMany([0, 1, 2, 3, 4].map((n) => [`account/${n}`, "1000"]));
    const workers = ["deno", "bun", "node"].map((runtime) => worker("transfer", runtime));
    await Promise.all(workers.map((worker) => worker.printed("ready")));
    await until("some transfers", async () => await sumOf("count/") > 50);
    await (await leaderOf(members)).stop();
    const before = await sumOf("count/");
    await until(
      "more transfers",
      async () => (assertEquals(await sumOf("account/"), 5000), await sumOf("count/") > before + 100),
    );
    await kv.put("stop", "");
    for (const { status, stdout, stderr } of await Promise.all(workers.map(({ done }) => done))) {
      assertEquals(status, 0, stderr);
      const { done, unknown, counted } = JSON.parse(stdout.split("\n")[1]);
      assert(done > 0 && counted >= done && counted <= done + unknown, stdout);
    }
    assertEquals(await sumOf("account/"), 5000);
  },
  3,
);
