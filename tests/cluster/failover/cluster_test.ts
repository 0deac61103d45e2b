import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import {
  ClosedError,
  KeyedPool,
  NoNodeError,
  NotFoundError,
  QueueFullError,
  SharedPool,
  TimeoutError,
} from "../../../mod.ts";
import { abortable, delay, flush, never, test, throwing, tick, untilAborted, watch } from "../../support/harness.ts";
import { modelTest, pick } from "../../support/model.ts";
import { always, REFUSED, RESET, setUp } from "../world.ts";

for (const Pool of [KeyedPool, SharedPool]) {
  const on = (title, body) => test(`${Pool.name}: ${title}`, () => body((...options) => setUp(Pool, ...options)));

  on("select spreads calls, or keeps to the first node, or finds the least busy", async (make) => {
    await using spread = make();
    await using ordered = make({ select: "ordered" });
    await using random = make({ select: "random" });
    await using least = make({ select: "least-busy" });
    using held = await least.cluster.acquire();
    assertEquals([await spread.calls(4), await ordered.calls(2), new Set(await random.calls(60)).size], [
      "abca",
      "aa",
      3,
    ]);
    assertEquals([held.address, held.value.address, (await least.calls(6)).includes("a")], ["a", "a", false]);
    assertEquals(least.cluster.nodes()[0], {
      address: "a",
      state: "active",
      circuit: "closed",
      inFlight: 1,
      lastError: undefined,
    });
  });

  on("a failure to connect moves on, and the node is re-checked with backoff until it rejoins", async (make) => {
    await using w = make({ select: "ordered" });
    w.health.a = "down";
    assertEquals([await w.calls(2), w.changes], ["bb", ["a inactive"]]);
    await tick(100_000);
    const dials = w.dials.filter((address) => address === "a").length;
    assert(dials >= 8 && dials <= 10, `${dials} dials`);
    w.health.a = undefined;
    await tick(20_000);
    assertEquals([await w.calls(1), w.changes, w.errors], ["a", ["a inactive", "a active"], []]);
  });

  on("a failed call is repeated only if marked, and then on another node", async (make) => {
    await using w = make({ select: "ordered" });
    const seen = [];
    const fn = (_, { address, attempt }) => (seen.push(address + attempt), Promise.reject(RESET));
    await assertRejects(() => w.cluster.run(fn), Error, "reset");
    const marked = watch(w.cluster.run(fn, { retry: { ...always, maxAttempts: 4 } }));
    await tick(30);
    assertEquals([marked.error, seen, w.changes], [RESET, ["a1", "a1", "b2", "c3", "a4"], []]);
  });

  on("with no node left, NoNodeError gives each node's last error", async (make) => {
    await using w = make({ isNodeFailure: (error) => error === RESET });
    await w.calls(1);
    Object.assign(w.health, { a: "down", b: "down", c: "down" });
    await assertRejects(() => w.cluster.run(w.call), Error, "reset");
    const error = await assertRejects(() => w.cluster.run(w.call), NoNodeError, "b (inactive): Error: refused");
    assertEquals([[...error.errors], w.open()], [[["a", REFUSED], ["b", REFUSED], ["c", REFUSED]], ""]);
    await assertRejects(() => w.cluster.runOn("a", w.call), NoNodeError);
    await assertRejects(() => w.cluster.runOn("z", w.call), NotFoundError, '"z"');
  });

  on("a node that hangs, in a call, in connecting or in a check, is down", async (make) => {
    await using w = make({ select: "ordered", retry: { ...always, attemptTimeout: 50 } });
    await w.calls(1);
    Object.assign(w.health, { a: "hung", b: "hung" });
    const result = watch(w.cluster.run(w.call));
    await tick(110);
    assertEquals([result.value, w.changes, w.open()], ["c", ["a inactive", "b inactive"], "c"]);
    const check = ({ address }) => address === "a" ? never() : address === "c";
    await using checked = make({ check, checkInterval: 100, checkTimeout: 20 });
    await tick(120);
    assertEquals([checked.changes, checked.open()], [["b inactive", "a inactive"], "c"]);
    assertIsError(checked.cluster.nodes()[0].lastError, TimeoutError, 'check "a"');
  });

  on("signal and timeout end a call that is connecting, running or pausing, and blame no node", async (make) => {
    for (const stage of ["connecting", "running", "pausing"]) {
      await using w = make({ nodes: ["a"], retry: { ...always, backoff: () => 100 } });
      if (stage === "connecting") w.health.a = "hung";
      let calls = 0;
      const fn = (_, { signal }) => (calls++, stage === "running" ? untilAborted(signal) : Promise.reject(RESET));
      const stop = abortable();
      const [aborted, late] = [{ signal: stop.signal }, { timeout: 20 }].map((o) => watch(w.cluster.run(fn, o)));
      await tick(20);
      stop.abort("stop");
      await flush();
      assertIsError(late.error, TimeoutError, "within 20 ms");
      assertEquals([aborted.error, await w.cluster.run(fn, { signal: stop.signal }).catch(String)], ["stop", "stop"]);
      await tick(500);
      assertEquals([calls, w.changes], [stage === "connecting" ? 0 : 2, []]);
    }
  });

  on("a removed node's calls finish before its connections close", async (make) => {
    await using w = make();
    const running = watch(w.cluster.runOn("a", (client) => delay(10).then(() => client.open)));
    await flush();
    const removing = watch(w.cluster.remove("a"));
    w.cluster.setNodes(["c", "d"]);
    w.cluster.add("e");
    assertEquals([await w.calls(3), removing.state, await w.cluster.remove("a")], ["cde", "pending", false]);
    await tick(10);
    assertEquals([running.value, removing.value, w.open()], [true, true, "cde"]);
  });

  on("a close never hides the outcome of a call that was carried out", async (make) => {
    for (let hops = 0; hops < 12; hops++) {
      const { cluster } = make();
      const reply = Promise.withResolvers();
      const calls = [reply.promise, reply.promise.then(throwing(RESET))].map((end) => watch(cluster.run(() => end)));
      await flush();
      reply.resolve("done");
      for (let hop = 0; hop < hops; hop++) await undefined;
      await cluster.close();
      await flush();
      assertEquals([calls[0].value, calls[1].error], ["done", RESET]);
    }
  });

  on("a pool that another node has filled takes no node out of use", async (make) => {
    await using w = make({ retry: { attemptTimeout: 10 } }, { maxTotal: 1 });
    using _held = await w.cluster.acquire();
    const call = watch(w.cluster.runOn("b", w.call));
    await tick(10);
    assertIsError(call.error, TimeoutError, "maxTotal");
    assertEquals(w.changes, []);
  });

  on("close rejects calls that are connecting or pausing, and waits for those that are running", async (make) => {
    const w = make({ retry: always });
    w.health.a = "hung";
    const calls = [w.call, throwing(RESET), () => delay(5, "done")].map((fn) => watch(w.cluster.run(fn)));
    await flush();
    const closing = watch(w.cluster.close());
    await assertRejects(() => w.cluster.acquire(), ClosedError);
    await flush();
    for (const { error } of calls.slice(0, 2)) assertIsError(error, ClosedError);
    assertEquals(closing.state, "pending");
    await tick(5);
    assertEquals([calls[2].value, closing.state, w.open(), w.errors], ["done", "fulfilled", "", []]);
  });
}

test("each failed attempt counts toward a node's breaker, which passes the node over until a probe succeeds", async () => {
  await using w = setUp(SharedPool, { nodes: ["a"], breaker: { threshold: 2, cooldown: 100 }, retry: always });
  const failing = watch(w.cluster.run(throwing(RESET)));
  await tick(20);
  assertIsError(failing.error, NoNodeError, "a (circuit open): Error: reset");
  w.cluster.add("b");
  assertEquals(await w.calls(2), "bb");
  await tick(90);
  const probes = Array.from({ length: 10 }, () => watch(w.cluster.run(({ address }) => delay(1, address))));
  await tick(1);
  assertEquals([probes.filter(({ value }) => value === "a").length, new Set(await w.calls(2)).size], [1, 2]);
});

test("a crowded pool is no failure of its node, and its own isBroken applies", async () => {
  const options = { nodes: ["a", "b"], check: () => {}, checkInterval: 5 };
  await using w = setUp(KeyedPool, options, { max: 1, maxWaiting: 0, isBroken: () => true });
  await assertRejects(() => w.cluster.run(throwing(RESET)));
  assertEquals(w.open(), "");
  using _one = await w.cluster.acquire();
  using _other = await w.cluster.acquire();
  await assertRejects(() => w.cluster.run(w.call), QueueFullError);
  await tick(20);
  assertEquals(w.changes, []);
});

test("a node whose connects hang is down, though an older client of it is in use", async () => {
  await using w = setUp(KeyedPool, { select: "ordered" }, { createTimeout: 10 });
  using _held = await w.cluster.acquire();
  w.health.a = "hung";
  const call = watch(w.calls(1));
  await tick(10);
  assertEquals([call.value, w.changes], ["b", ["a inactive"]]);
});

test("runOn takes no turn of the round robin, and overlapping reconnects all wait for a check", async () => {
  await using w = setUp(SharedPool, { nodes: ["a", "b"], check: () => delay(5) });
  let served = "";
  for (let i = 0; i < 4; i++) served += await w.cluster.runOn("a", () => w.calls(1));
  w.cluster.failover("a");
  const first = watch(w.cluster.reconnectAll().then(() => w.cluster.nodes()[0].state));
  watch(w.cluster.reconnectAll());
  await tick(5);
  assertEquals([served, first.value], ["abab", "active"]);
});

test("an old failure of a hook does not make a full pool look like a dead node", async () => {
  const resets = [throwing(RESET)];
  await using w = setUp(KeyedPool, { nodes: ["a"], retry: { attemptTimeout: 10 } }, {
    max: 2,
    reset: () => resets.pop()?.(),
    maxTotal: 2,
  });
  const [first, second] = [await w.cluster.acquire(), await w.cluster.acquire()];
  first.release();
  w.cluster.add("b");
  await w.cluster.runOn("b", async () => {
    await Promise.all([assertRejects(() => w.cluster.runOn("a", w.call), TimeoutError), tick(10)]);
  }, { retry: { attemptTimeout: Infinity } });
  second.release();
  assertEquals([w.changes, w.errors], [[], [RESET]]);
});

test("discovery can ask a seed through the cluster itself", async () => {
  await using w = setUp(SharedPool, { nodes: () => w.cluster.run(({ address }) => [`${address}'s peer`]) });
  w.cluster.add("seed");
  await flush();
  assertEquals(await w.calls(1), "seed's peer");
});

test("a call that was given up on loses its client, which nobody else gets", async () => {
  await using w = setUp(KeyedPool, { nodes: ["a"] }, { max: 1 });
  const [late, waiting] = [watch(w.cluster.run(never, { timeout: 5 })), watch(w.cluster.acquire({ timeout: 1 }))];
  await tick(5);
  assertIsError(late.error, TimeoutError);
  assertIsError(waiting.error, TimeoutError, "a active with 2 in flight");
  assertEquals([w.open(), await w.calls(1)], ["", "a"]);
});

test("a client whose check hangs is destroyed without a reset, since the check may still be using it", async () => {
  const resets = [];
  await using w = setUp(KeyedPool, { nodes: ["a"], check: never, checkInterval: 10, checkTimeout: 5 }, {
    reset: (client) => resets.push(client),
  });
  await tick(15);
  assertEquals([w.open(), resets], ["", []]);
});

test("a node is eliminated after enough failures or time, and add or reconnectAll bring it back", async () => {
  for (const [eliminateAfter, revive] of [[{ failures: 3 }, "add"], [{ duration: 3500 }, "reconnectAll"]]) {
    await using w = setUp(SharedPool, { eliminateAfter });
    await w.calls(3);
    w.health.a = "down";
    w.cluster.failover("a");
    await tick(3500);
    assertEquals(w.changes.splice(0), ["a inactive", "a eliminated"]);
    w.health.a = undefined;
    await tick(60_000);
    assertEquals(w.changes, []);
    w.cluster[revive]("a");
    await flush();
    assertEquals([w.changes, w.open()], [["a inactive", "a active"], revive === "add" ? "bca" : "a"]);
  }
});

test("a late failure from before a node rejoined does not take it out again", async () => {
  await using w = setUp(SharedPool, { isNodeFailure: () => true });
  watch(w.cluster.runOn("a", () => delay(5000).then(throwing(RESET))));
  await flush();
  w.cluster.failover("a");
  await tick(5000);
  assertEquals(w.changes, ["a inactive", "a active"]);
});

test("calls wait for the first discovery, and when a later one fails the last good list stays", async () => {
  const answers = [() => delay(5, ["a"]), throwing(REFUSED), never, () => "b", () => ["b", "b"]];
  await using w = setUp(SharedPool, { nodes: () => answers.shift()(), refreshInterval: 100, checkTimeout: 50 });
  const first = watch(w.calls(1));
  await tick(400);
  assertEquals([first.value, await w.calls(1)], ["a", "a"]);
  assertEquals(w.errors.map(({ name }) => name), ["Error", "TimeoutError", "TypeError"]);
  await tick(60);
  assertEquals([await w.calls(2), w.open()], ["bb", "b"]);
  await using empty = setUp(SharedPool, { nodes: throwing(REFUSED) });
  assertEquals((await assertRejects(() => empty.calls(1), NoNodeError, "no nodes")).cause, REFUSED);
});

test("bad options are refused", () => {
  for (
    const [options, text] of [
      [{ pool: {} }, '"pool"'],
      [{ nodes: "a" }, '"nodes"'],
      [{ refreshInterval: 5 }, "fixed list"],
      [{ select: "best" }, '"select"'],
      [{ breaker: { threshold: 0 } }, '"threshold"'],
      [{ eliminateAfter: 3 }, '"eliminateAfter"'],
    ]
  ) assertThrows(() => setUp(SharedPool, options), Error, text);
  // A cluster that could not be made does not take over its pool.
}, { leaks: false });

modelTest("Cluster model: no unmarked call runs twice, no client closes under a call, all recover", (a, b, c) => {
  const w = setUp(pick([KeyedPool, SharedPool], a), {
    retry: { attemptTimeout: 40, backoff: () => 3 },
    isNodeFailure: (error) => error === RESET,
    ...b % 2 && { check: (client) => w.call(client), checkInterval: 25, checkTimeout: 30 },
    ...c % 2 && { breaker: { threshold: 2, cooldown: 50 } },
  }, { ...a % 2 === 0 && { max: 2 }, createTimeout: 100 });
  const { cluster } = w;
  const [stops, violations] = [[], []];
  const address = (n) => pick(["a", "b", "c", "d"], n);
  const whileOpen = (step) => (a, b) => void (cluster.closed || step(a, b));
  const run = (a, b) => {
    let runs = 0;
    stops.push(abortable());
    watch(cluster.run(async (client, { signal }) => {
      if (++runs > 1 && a % 2) violations.push("an unmarked call ran twice");
      await delay(b % 10);
      if (signal.aborted) throw signal.reason;
      if (!client.open) violations.push("a client closed under a call");
      return w.call(client);
    }, { signal: stops.at(-1).signal, timeout: b % 5 ? Infinity : b, retry: { isRetriable: () => a % 2 === 0 } }));
  };
  return {
    steps: {
      run,
      runMore: run,
      acquire: (a) => void watch(cluster.acquire().then((lease) => delay(a % 9).then(() => lease.release()))),
      abort: (a) => pick(stops, a)?.abort(),
      health: (a, b) => void (w.health[address(a)] = pick([undefined, "down", "hung"], b)),
      list: whileOpen((a, b) => b % 2 ? cluster.add(address(a)) : watch(cluster.remove(address(a)))),
      rare: whileOpen((a) => a < 4 ? watch(cluster.close()) : a < 30 && watch(cluster.reconnectAll())),
      tick: (a) => tick(a < 55 ? a : 1100),
    },
    check: () => assertEquals(violations, []),
    async finish() {
      for (const address of Object.keys(w.health)) delete w.health[address];
      await tick(b % 2 ? 2000 : 21_000);
      watch(cluster.reconnectAll());
      await tick(200);
      assert(cluster.nodes().every(({ state, inFlight }) => inFlight === 0 && (cluster.closed || state === "active")));
      await cluster.close();
      assertEquals([w.open(), violations], ["", []]);
    },
  };
});
