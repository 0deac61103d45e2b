// Small faults that must stay small.
import { assert, assertEquals, assertIsError, assertRejects } from "@std/assert";
import { ClosedError, KeyedPool, NoNodeError, SharedPool } from "../../../mod.ts";
import { delay, flush, never, test, throwing, tick, watch } from "../../support/harness.ts";
import { always, REFUSED, RESET, setUp } from "../world.ts";

const isNodeFailure = (error) => error === RESET;
const states = ({ cluster }) => cluster.nodes().map(({ state }) => state).join(" ");
const crowd = (count, call) => Array.from({ length: count }, () => watch(call()));

for (const Pool of [KeyedPool, SharedPool]) {
  const on = (title, body) => test(`${Pool.name}: ${title}`, () => body((...options) => setUp(Pool, ...options)));

  on("requests that fail everywhere leave every node in use, and eliminate none", async (make) => {
    await using w = make({
      retry: { ...always, attemptTimeout: 50 },
      isNodeFailure,
      breaker: {},
      eliminateAfter: { failures: 2 },
    });
    for (let round = 0; round < 10; round++) {
      const poisonous = watch(w.cluster.run(round % 2 ? never : throwing(RESET)));
      for (let ms = 0; ms < 200; ms += 10) await w.calls(1), await tick(10);
      assertEquals([poisonous.state, states(w)], ["rejected", "active active active"]);
    }
  });

  on("with no node active a call tries an inactive one, which then rejoins", async (make) => {
    await using w = make({ isNodeFailure });
    for (let n = 0; n < 3; n++) await assertRejects(() => w.cluster.run(throwing(RESET)));
    assertEquals(states(w), "inactive inactive inactive");
    const calls = crowd(30, () => w.cluster.run(w.call));
    await flush();
    assertEquals([calls.filter(({ value }) => value).length, states(w)], [30, "active active active"]);
  });

  on("a retry reaches the only node, by runOn too", async (make) => {
    await using w = make({ nodes: ["a"], isNodeFailure, retry: always });
    const fn = (_, { attempt }) => attempt < 3 ? Promise.reject(RESET) : attempt;
    for (const run of [() => w.cluster.run(fn), () => w.cluster.runOn("a", fn)]) {
      const call = watch(run());
      await tick(20);
      assertEquals(call.value, 3);
    }
  });

  on("a crowd of callers makes few connects to nodes that are down, and is served when one is back", async (make) => {
    await using w = make({}, {
      create: async (
        address,
      ) => (w.dials.push(address), await delay(5), w.health[address] ? Promise.reject(REFUSED) : { address }),
    });
    Object.assign(w.health, { a: "down", b: "down", c: "down" });
    const calls = crowd(1, () => w.cluster.run(w.call));
    await tick(15);
    for (let ms = 0; ms < 900; ms += 10) calls.push(...crowd(20, () => w.cluster.run(w.call))), await tick(10);
    await tick(20);
    assert(calls.every(({ error }) => error instanceof NoNodeError));
    assert(w.dials.length <= 18, `${w.dials.length} connects`);
    await tick(100_000);
    w.health.b = undefined;
    const late = crowd(5, () => w.cluster.run(w.call));
    await tick(20);
    assertEquals(late.map(({ value }) => value).join(""), "bbbbb");
  });

  on(
    "a node that passes its check and fails every call pauses ever longer, until it has served for a while",
    async (make) => {
      await using w = make({ nodes: ["a", "b"], select: "ordered", check: () => true, isNodeFailure });
      const pauseAfterFailing = async () => {
        await assertRejects(() => w.cluster.run(throwing(RESET)));
        let seconds = 0;
        for (; states(w) !== "active active"; seconds += 0.1) await tick(100);
        return Math.abs(Math.round(Math.log2(seconds)));
      };
      const pauses = [await pauseAfterFailing(), await pauseAfterFailing(), await pauseAfterFailing()];
      await w.calls(1);
      pauses.push(await pauseAfterFailing());
      await w.calls(1);
      await tick(10_000);
      assertEquals([...pauses, await pauseAfterFailing()], [0, 1, 2, 3, 0]);
      for (const eliminateAfter of [{ failures: 3 }, { duration: 5000 }]) {
        await using doomed = make({ select: "ordered", check: () => true, isNodeFailure, eliminateAfter });
        for (
          let n = 0;
          n < 80;
          n++
        ) watch(doomed.cluster.run(({ address }) => address !== "a" || Promise.reject(RESET))), await tick(100);
        assertEquals(states(doomed), "eliminated active active");
      }
    },
  );

  on("a connect that fails after its caller gave up counts against the node", async (make) => {
    await using w = make({ select: "ordered" }, {
      create: (address) => address === "a" ? delay(100).then(throwing(REFUSED)) : { address },
    });
    watch(w.cluster.run(w.call, { timeout: 10 }));
    await tick(100);
    assertEquals([w.changes, await w.calls(1), w.errors], [["a inactive"], "b", []]);
  });

  on("a node that is added later gets calls once its check has passed, unless there is no other", async (make) => {
    await using w = make({ nodes: ["a"], check: ({ address }) => delay(50, address !== "bad") });
    w.cluster.setNodes(["a", "b", "bad"]);
    const direct = watch(w.cluster.runOn("b", w.call));
    assertEquals([await w.calls(4), direct.state], ["aaaa", "pending"]);
    await tick(50);
    assertEquals([[...await w.calls(4)].sort().join(""), direct.value, w.changes], ["aabb", "b", ["b active"]]);
    w.cluster.setNodes(["c"]);
    assertEquals(await w.calls(1), "c");
  });
}

test("an empty answer from discovery keeps the last list, and refresh asks at once", async () => {
  const answers = [["a"], [], [], ["b"]];
  await using w = setUp(SharedPool, { nodes: () => answers.shift() ?? ["b"], refreshInterval: 100 });
  await tick(100);
  assertEquals([await w.calls(1), w.errors.length], ["a", 1]);
  assertIsError(w.errors[0], NoNodeError, "empty");
  await assertRejects(() => w.cluster.refresh(), NoNodeError, "empty");
  await w.cluster.refresh();
  assertEquals([await w.calls(1), w.errors.length], ["b", 1]);
  await w.cluster.close();
  await assertRejects(() => w.cluster.refresh(), ClosedError);
});

test("a slow answer from discovery does not replace a later one", async () => {
  const answers = [["a"], delay(50, ["old"]), ["new"]];
  await using w = setUp(SharedPool, { nodes: () => answers.shift() });
  await flush();
  watch(w.cluster.refresh());
  await w.cluster.refresh();
  await tick(50);
  assertEquals(await w.calls(1), "new");
});

test("while every node is down, discovery is asked again soon, with backoff", async () => {
  let [asked, list] = [0, ["a"]];
  await using w = setUp(SharedPool, { nodes: () => (asked++, list), refreshInterval: 600_000 });
  w.health.a = "down";
  await assertRejects(() => w.calls(1), NoNodeError);
  await tick(10_000);
  assert(asked >= 4 && asked <= 5, `${asked}`);
  list = ["b"];
  await tick(10_000);
  const settled = asked;
  await tick(100_000);
  assertEquals([await w.calls(1), asked], ["b", settled]);
});

test("a call goes to a node that has a client to spare", async () => {
  await using w = setUp(KeyedPool, { nodes: ["a", "b"] }, { max: 1 });
  using _held = await w.cluster.acquire();
  assertEquals(await w.calls(3), "bbb");
});

test("queued calls look at the circuit again, which shows in nodes, stats and a callback", async () => {
  const circuits = [];
  const options = { nodes: ["a", "b"], breaker: { threshold: 2 }, check() {}, checkInterval: 100 };
  await using w = setUp(KeyedPool, { ...options, onCircuitChange: (...change) => circuits.push(change) }, { max: 1 });
  const calls = crowd(
    20,
    () => w.cluster.run(({ address }) => delay(1).then(() => address === "b" || Promise.reject(RESET))),
  );
  await tick(200);
  assertEquals([calls.filter(({ error }) => error).length, circuits], [2, [["a", "open"]]]);
  assertEquals(w.cluster.nodes().map(({ circuit }) => circuit), ["open", "closed"]);
  assertEquals(w.cluster.stats(), { active: 2, inactive: 0, eliminated: 0, openCircuits: 1, inFlight: 0, ejected: 0 });
  await assertRejects(() => w.cluster.runOn("a", w.call), NoNodeError, "a (circuit open): Error: reset");
});

test("nodes that all fail every call are not pardoned for ever, so that a good one behind them is reached", async () => {
  await using w = setUp(SharedPool, { nodes: ["a", "b", "c", "d"], select: "ordered", isNodeFailure, retry: always });
  const calls = [];
  for (let n = 0; n < 100; n++) {
    calls.push(watch(w.cluster.run(({ address }) => address === "d" || Promise.reject(RESET)))), await tick(100);
  }
  assert(calls.filter(({ error }) => error).length < 15);
});

test("callers who wait for another's connect outlast its timeout, and take a node that becomes active", async () => {
  await using slow = setUp(SharedPool, { nodes: ["a"] }, { create: (address) => delay(100, { address }) });
  slow.cluster.failover("a");
  const calls = [50, Infinity, Infinity, Infinity].map((timeout) => watch(slow.cluster.run(slow.call, { timeout })));
  await tick(100);
  assertEquals(calls.map(({ value }) => value), [undefined, "a", "a", "a"]);
  await using hung = setUp(SharedPool, { nodes: ["a"] });
  hung.health.a = "hung";
  hung.cluster.failover("a");
  const [, waiting] = crowd(2, () => hung.cluster.run(hung.call));
  await flush();
  hung.cluster.add("b");
  await flush();
  assertEquals(waiting.value, "b");
});

test("a burst of poisonous requests that opens every circuit is no outage", async () => {
  await using w = setUp(SharedPool, { isNodeFailure, breaker: {} });
  crowd(30, () => w.cluster.run(() => delay(1).then(throwing(RESET))));
  await tick(1);
  assertEquals([w.cluster.stats().openCircuits, (await w.calls(1)).length], [3, 1]);
});

test("discovery is asked soon when every circuit is open, and idle time does not count toward elimination", async () => {
  const answers = [["a"]];
  await using w = setUp(SharedPool, { nodes: () => answers.shift() ?? ["b"], breaker: { threshold: 1 } });
  await assertRejects(() => w.cluster.run(throwing(RESET)));
  await tick(1200);
  assertEquals(await w.calls(1), "b");
  await using idle = setUp(SharedPool, { nodes: ["a"], isNodeFailure, eliminateAfter: { duration: 60_000 } });
  for (let n = 0; n < 2; n++) await assertRejects(() => idle.cluster.run(throwing(RESET))), await tick(3_600_000);
  assertEquals(states(idle), "active");
});
