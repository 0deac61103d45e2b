import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { aimd, Limiter, TimeoutError, vegas } from "../../mod.ts";
import { captureWarnings } from "../distributed/warnings.ts";
import { abortable, delay, flush, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

function recorder(limit = 10) {
  const samples = [];
  return { limit, samples, update: (sample) => samples.push(sample) };
}

async function servingOrder(order, count) {
  await using limiter = new Limiter({ limit: 1, order });
  const served = [];
  await Promise.all(Array.from({ length: count }, (_, i) => limiter.run(() => served.push(i))));
  return served;
}

test("order picks the oldest waiter, the newest, or any", async () => {
  assertEquals(await servingOrder("fifo", 4), [0, 1, 2, 3]);
  assertEquals(await servingOrder("lifo", 4), [0, 3, 2, 1]);
  const [random, sorted] = [await servingOrder("random", 50), await servingOrder("fifo", 50)];
  assertEquals(random.toSorted((a, b) => a - b), sorted);
  assert(`${random}` !== `${sorted}` && `${random}` !== `${await servingOrder("lifo", 50)}`);
});

test("a permit reports a success, a drop or nothing, once", async () => {
  const limit = recorder();
  await using limiter = new Limiter({ limit });
  const permits = [limiter.tryAcquire(), limiter.tryAcquire(), limiter.tryAcquire()];
  await tick(7);
  for (const [i, verb] of ["release", "drop", "ignore"].entries()) permits[i][verb]();
  for (const permit of permits) permit.drop();
  assertEquals(limit.samples, [{ latency: 7, inFlight: 1, dropped: false }, {
    latency: 7,
    inFlight: 2,
    dropped: true,
  }]);
  assertEquals([limiter.inFlight, limiter.stats().dropped], [0, 1]);
});

test("run counts timeouts as drops, or what isOverload says, and ignores other errors", async () => {
  for (const [isOverload, drops] of [[undefined, 1], [(error) => error instanceof RangeError, 2]]) {
    const limit = recorder();
    await using limiter = new Limiter({ limit, isOverload });
    for (const error of [new TimeoutError(), new RangeError(), new RangeError(), new Error()]) {
      await assertRejects(() => limiter.run(throwing(error)));
    }
    assertEquals(limit.samples.map(({ dropped }) => dropped), Array(drops).fill(true));
  }
});

test("a new limit applies before the freed slot is given away, and is announced", async () => {
  const changes = [];
  const limit = aimd({ initial: 2, backoffRatio: 0.5 });
  await using limiter = new Limiter({ limit, acquireTimeout: 99, onLimitChange: (n) => changes.push(n) });
  const [first, second] = [limiter.tryAcquire(), limiter.tryAcquire()];
  const calls = [limiter.acquire(), limiter.acquire(), limiter.acquire()].map(watch);
  first.drop();
  assertEquals([limiter.limit, limiter.inFlight], [1, 1]);
  second.release();
  assertEquals([limiter.inFlight, changes], [2, [1, 2]]);
  await tick(99);
  assertIsError(calls[2].error, TimeoutError);
  for (const { value } of calls) value?.ignore();
});

test("calls that meet the same overload lower the limit once", () => {
  const limiter = new Limiter({ limit: aimd() });
  for (const permit of Array.from({ length: 10 }, () => limiter.tryAcquire())) permit.drop();
  assertEquals([limiter.limit, limiter.stats().dropped], [9, 10]);
});

test("a broken algorithm or listener is reported, and the limit stays", async () => {
  const errors = [];
  const limit = { limit: 2.5, update: throwing("update") };
  await using limiter = new Limiter({ limit, onLimitChange: throwing("listener"), onError: (e) => errors.push(e) });
  limit.limit = NaN;
  await limiter.run(() => {});
  assertIsError(errors.pop(), RangeError, "got NaN");
  assertEquals(limiter.limit, 2);
  limit.limit = 3;
  await limiter.run(() => {});
  assertEquals([errors, limiter.limit], [["update", "update", "listener"], 3]);
});

test("a window ends at its size and minTime, or at maxTime, and leaves out quick calls", async () => {
  const limit = recorder();
  await using limiter = new Limiter({ limit, window: { size: 3, minTime: 25, maxTime: 100, minLatency: 2 } });
  const call = (ms, verb = "release") => limiter.run((permit) => delay(ms).then(() => permit[verb]()));
  await Promise.all([call(1), call(10), call(20), call(21, "drop"), call(30), tick(30)]);
  assertEquals(limit.samples.splice(0), [{ latency: 20, inFlight: 5, dropped: true }]);
  await Promise.all([call(60), call(100), tick(100)]);
  assertEquals(limit.samples, [{ latency: 80, inFlight: 2, dropped: false }]);
});

test("bad limits are refused", () => {
  for (
    const [make, Type, text] of [
      [() => new Limiter(5), TypeError, '"options"'],
      [() => new Limiter({}), TypeError, "a number or an algorithm"],
      [() => new Limiter({ limit: vegas }), TypeError, "got function vegas"],
      [() => new Limiter({ limit: 0 }), RangeError, '"limit"'],
      [() => new Limiter({ limit: 1, order: "last" }), RangeError, '"order"'],
      [() => new Limiter({ limit: 1, window: {} }), TypeError, '"window"'],
      [() => new Limiter({ limit: aimd(), window: { minTime: 5, maxTime: 4 } }), RangeError, '"window.minTime"'],
      [() => aimd({ backoffRatio: 1 }), RangeError, '"backoffRatio"'],
      [() => aimd({ min: 5, max: 4 }), RangeError, '"min"'],
      [() => vegas({ initial: 5, max: 4 }), RangeError, '"initial"'],
    ]
  ) assertThrows(make, Type, text);
  assertEquals([aimd().limit, vegas().limit, vegas({ max: 8 }).limit], [10, 20, 8]);
});

// Clients in a closed loop, against a backend whose latency grows with the calls beyond its capacity.
async function drive(limiter, { clients, capacity, latency = () => 10, dropsAbove = Infinity, ms = 1500 }) {
  const limits = [];
  const end = performance.now() + ms;
  const call = async (permit) => {
    const { inFlight } = limiter;
    await delay(latency() * Math.max(1, inFlight / capacity));
    if (inFlight > dropsAbove) permit.drop();
    if (performance.now() > end - ms / 3) limits.push(limiter.limit);
  };
  const loops = Array.from({ length: clients }, async () => {
    while (performance.now() < end) await limiter.run(call);
  });
  await Promise.all([...loops, tick(ms * 3)]);
  return limits.reduce((sum, limit) => sum + limit) / limits.length;
}

function assertBetween(value, low, high) {
  assert(value >= low && value <= high, `${value} is not from ${low} to ${high}`);
}

const quick = { leaks: false };

for (const algorithm of [aimd, vegas]) {
  test(`${algorithm.name} settles near a backend that drops calls above 20`, async () => {
    await using limiter = new Limiter({ limit: algorithm({ initial: 5 }) });
    assertBetween(await drive(limiter, { clients: 60, capacity: 20, dropsAbove: 20, ms: 600 }), 17, 24);
  }, quick);

  test(`${algorithm.name} neither grows nor shrinks under light traffic, and falls on drops to its min`, async () => {
    await using limiter = new Limiter({ limit: algorithm({ initial: 20, min: 2 }) });
    assertEquals(await drive(limiter, { clients: 3, capacity: 20 }), 20);
    limiter.tryAcquire().drop();
    assertEquals(limiter.limit, 18);
    for (let i = 0; i < 30; i++) limiter.tryAcquire().drop();
    assertEquals(limiter.limit, 2);
  }, quick);
}

test("vegas follows a capacity of 20, then 5, then 20, by latency alone", async () => {
  await using limiter = new Limiter({ limit: vegas() });
  assertBetween(await drive(limiter, { clients: 60, capacity: 20 }), 20, 27);
  assertBetween(await drive(limiter, { clients: 60, capacity: 5 }), 5, 9);
  assertBetween(await drive(limiter, { clients: 60, capacity: 20 }), 20, 27);
}, quick);

test("vegas comes down from a start far above the capacity", async () => {
  await using limiter = new Limiter({ limit: vegas({ initial: 100 }) });
  assertBetween(await drive(limiter, { clients: 200, capacity: 5, ms: 6000 }), 5, 10);
}, quick);

test("vegas recovers from one freak fast sample, and from a backend that is slower for good", async () => {
  await using limiter = new Limiter({ limit: vegas() });
  await limiter.run(() => {});
  assertBetween(await drive(limiter, { clients: 60, capacity: 20 }), 20, 27);
  await limiter.run(() => {});
  assertBetween(await drive(limiter, { clients: 60, capacity: 20, latency: () => 40, ms: 6000 }), 20, 27);
}, quick);

test("vegas does not take a wide spread of latencies for a queue", async () => {
  await using limiter = new Limiter({ limit: vegas() });
  let seed = 1;
  const latency = () => 2 + (seed = seed * 48271 % 2147483647) % 37;
  assertBetween(await drive(limiter, { clients: 60, capacity: 20, latency, ms: 6000 }), 17, 32);
}, quick);

modelTest("adaptive Limiter model: no grant above the limit, no idle slot beside a waiter", (a, b, c) => {
  const order = pick(["fifo", "lifo", "random"], a);
  const limit = pick([aimd, vegas], b)({ initial: 2, max: 6 });
  const limiter = new Limiter({ limit, order, maxWaiting: 6, window: c % 3 ? undefined : { size: 2, minTime: 0 } });
  const [held, stops] = [[], []];
  let before = 0;
  const acquire = (_, b) => {
    stops.push(abortable());
    watch(limiter.acquire({ signal: stops.at(-1).signal, timeout: b % 3 ? Infinity : b }).then((p) => held.push(p)));
  };
  const end = (a, b) => takeFrom(held, a)?.[pick(["release", "release", "drop", "ignore"], b)]();
  return {
    steps: { acquire, acquireMore: acquire, end, abort: (a) => pick(stops, a)?.abort(), tick: (a) => tick(a % 20) },
    check(settled) {
      const { max, inUse, waiting, acquired } = limiter.stats();
      assert(acquired === before || inUse <= max, "granted above the limit");
      assert(waiting <= 6 && (waiting === 0 || inUse >= max), "a waiter is left beside a free slot");
      if (settled) assertEquals(inUse, held.length);
      before = acquired;
    },
    async finish() {
      for (await flush(); held.length > 0; await flush()) end(0, 0);
    },
  };
});

test("waiters go by priority, and then by arrival", async () => {
  await using limiter = new Limiter({ limit: 1 });
  const held = await limiter.acquire();
  const served = [];
  const calls = [-1, undefined, 5, 0, 5].map((priority, index) => limiter.run(() => served.push(index), { priority }));
  held.release();
  await Promise.all(calls);
  assertEquals(served, [2, 4, 1, 3, 0]);
  await assertRejects(() => limiter.acquire({ priority: NaN }), RangeError, "priority");
});

test("an order that ignores priority warns of it once", async () => {
  const { warn } = console;
  const warnings = [];
  console.warn = (message) => warnings.push(message);
  try {
    await using limiter = new Limiter({ limit: 1, order: "lifo" });
    await limiter.run(() => {});
    assertEquals(warnings, []);
    (await limiter.acquire({ priority: 1 })).release();
    await limiter.run(() => {}, { priority: 1 });
  } finally {
    console.warn = warn;
  }
  assertEquals(warnings, ['leasehold: limiter: "priority" is ignored. It needs the order "fifo", not "lifo".']);
});

test("Limiter: an unknown key of window gets a warning, and is otherwise ignored", async () => {
  using warnings = captureWarnings();
  await using limiter = new Limiter({ limit: recorder(), window: { colour: "red" } });
  assertEquals(await limiter.run(() => "ran"), "ran");
  assertEquals(warnings.lines.map((line) => line.includes("colour")), [true]);
});
