import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { RangeRouter, TimeoutError } from "../../../mod.ts";
import { abortable, delay, takeLogged, test, throwing, tick, untilAborted, watch } from "../../support/harness.ts";
import { modelTest, pick } from "../../support/model.ts";

const BOOM = new Error("boom");

/** Ranges of ten keys, and a list of the keys looked up. */
function tens(options, wait = () => undefined) {
  const asked = [];
  const lookup = async (key, signal) => {
    asked.push(key);
    await wait(key, signal);
    const start = Math.floor(key / 10) * 10;
    return { start, end: start + 10, address: `n${start}` };
  };
  return { asked, router: new RangeRouter({ lookup, ...options }) };
}

test("a burst of misses costs one lookup per range, and so does one after the ttl", async () => {
  const { asked, router } = tens({ ttl: 100 }, () => delay(5));
  const keys = Array.from({ length: 30 }, (_, i) => (i + 15) % 30);
  for (const round of [1, 2]) {
    const routes = keys.map((key) => watch(router.locate(key)));
    await tick(10);
    assertEquals(routes.map(({ value }) => value.start), keys.map((key) => key - key % 10));
    await tick(90);
    await router.locate(9);
    assertEquals(asked.length, 3 * round);
    await tick(10);
  }
});

test("numbers, strings and bytes compare by default, and other keys by `compare`", async () => {
  const bytes = (...values) => Uint8Array.from(values);
  const byLength = (a, b) => a.length - b.length;
  for (
    const [below, split, above, compare] of [
      [-5, 2n, 10],
      ["", "m", "ma"],
      [bytes(1), bytes(1, 0), bytes(200)],
      [[], [0], [0, 0], byLength],
    ]
  ) {
    const router = new RangeRouter({ lookup: throwing(BOOM), compare });
    router.update({ end: split, address: "low" });
    router.update({ start: split, address: "high" });
    const groups = await router.group([above, below, split]);
    assertEquals([...groups].map(([{ address }, keys]) => [address, keys]), [["high", [above, split]], ["low", [
      below,
    ]]]);
    assertEquals((await Array.fromAsync(router.routes(below))).length, 2);
  }
});

test("routes walks a span in order, and stops before its end", async () => {
  const { router } = tens();
  assertEquals((await Array.fromAsync(router.routes(5, 30))).map(({ start }) => start), [0, 10, 20]);
  assertEquals(await Array.fromAsync(router.routes(5, 5)), []);
});

test("thousands of ranges, learnt and replaced in any order, are all found", async () => {
  const router = new RangeRouter({ lookup: (key) => ({ start: key, end: key + 1, address: "looked up" }) });
  for (let i = 0; i < 3000; i++) router.update({ start: i * 7 % 3000, end: i * 7 % 3000 + 1, address: "first" });
  router.update({ end: 700, address: "low" });
  router.update({ start: 1000, end: 2500, address: "middle" });
  for (let key = 2600; key < 2900; key++) router.invalidate(key);
  const found = Map.groupBy(await Array.fromAsync(router.routes(-1, 3000)), ({ address }) => address);
  assertEquals([...found].map(([address, { length }]) => `${length} ${address}`), [
    "1 low",
    "500 first",
    "1 middle",
    "300 looked up",
  ]);
});

test("an older version never replaces a newer, nor a slow lookup what was learnt meanwhile", async () => {
  const { router } = tens({}, () => delay(5));
  assert(router.update({ start: 20, end: 40, address: "new", version: 2 }));
  assert(!router.update({ start: 39, end: 50, address: "old", version: 1n }));
  const slow = watch(router.locate(3));
  router.update({ start: 0, end: 5, address: "told" });
  await tick(5);
  assertEquals([slow.value.address, (await router.locate(39)).address], ["told", "new"]);
  assertEquals([router.invalidate(20), router.invalidate(20)], [true, false]);
});

test("a newer neighbour does not revive an expired route, and an older hint does not let an older lookup in", async () => {
  const route = (start, end, version) => ({ start, end, version, address: `v${version}` });
  const router = new RangeRouter({ lookup: () => route(0, 15, 2), reroute: () => route(10, 20, 3), ttl: 10 });
  for (const known of [route(0, 10, 1), route(10, 20, 9)]) router.update(known);
  await tick(10);
  assertEquals((await router.locate(5)).address, "v2");
  const result = watch(router.run(12, ({ address }, { attempt }) => attempt > 1 ? address : Promise.reject(BOOM)));
  await tick(1);
  assertEquals(result.value, "v9");
});

test("of two lookups under way, the later one's answer stands, though it lands second", async () => {
  const answers = [["old", 5], ["new", 9]];
  const lookup = (_, __, [address, ms] = answers.shift()) => delay(ms, { start: 0, end: 10, address });
  const router = new RangeRouter({ lookup, ttl: 20 });
  router.update({ start: 0, end: 10, address: "expired" });
  await tick(20);
  watch(router.locate(1));
  router.invalidate(1);
  const later = watch(router.locate(1));
  await tick(9);
  assertEquals([later.value.address, (await router.locate(1)).address], ["new", "new"]);
});

test("a lookup is aborted only when its last caller leaves, and one that hangs times out", async () => {
  const signals = [];
  const { router } = tens({ lookupTimeout: 50 }, (_, signal) => (signals.push(signal), untilAborted(signal)));
  const stop = abortable();
  const [aborted, late] = [watch(router.locate(1, { signal: stop.signal })), watch(router.locate(2, { timeout: 10 }))];
  stop.abort("stop");
  await tick(9);
  assertEquals([aborted.error, signals[0].aborted], ["stop", false]);
  await tick(1);
  assertIsError(late.error, TimeoutError);
  assert(signals[0].aborted);
  const patient = watch(router.locate(1));
  await tick(50);
  assertIsError(patient.error, TimeoutError, "look up 1");
});

test("a failed lookup rejects the callers of that key only, and is not remembered", async () => {
  const { router, asked } = tens({}, (key) => key === 1 && Promise.reject(BOOM));
  const calls = await Promise.allSettled([1, 1, 25].map((key) => router.locate(key)));
  assertEquals([calls.map(({ reason }) => reason), asked], [[BOOM, BOOM, undefined], [1, 25]]);
  await assertRejects(() => router.locate(1), Error, "boom");
});

test("all the keys behind a hung lookup fail together", async () => {
  const { router, asked } = tens({ lookupTimeout: 50 }, (_, signal) => untilAborted(signal));
  const calls = Array.from({ length: 40 }, (_, key) => watch(router.locate(key)));
  await tick(50);
  for (const { error } of calls) assertIsError(error, TimeoutError);
  assertEquals(asked, [0]);
});

test("the keys behind a lookup that fails slowly take a few rounds, not one each", async () => {
  const { router, asked } = tens({}, () => delay(50).then(throwing(BOOM)));
  const calls = Array.from({ length: 40 }, (_, key) => watch(router.locate(key)));
  await tick(4 * 50);
  assertEquals([calls.map(({ error }) => error), asked.length], [Array(40).fill(BOOM), 40]);
});

test("run follows a redirect, looks up a stale route again, and repeats nothing else unless told", async () => {
  const { router, asked } = tens({ reroute: (error) => error.route, retry: { maxAttempts: 4 } });
  const errors = [{ route: { start: 0, end: 10, address: "moved" } }, { route: "stale" }, BOOM];
  const seen = [];
  const result = watch(router.run(1, ({ address }) => (seen.push(address), Promise.reject(errors.shift()))));
  await tick(1000);
  assertEquals([result.error, seen, asked], [BOOM, ["n0", "moved", "n0"], [1, 1]]);
  const retry = { isRetriable: () => true, backoff: () => 1 };
  const marked = watch(router.run(1, (_, { attempt }) => Promise.reject(attempt), { retry }));
  const nonsense = watch(router.run(1, (_, { attempt }) => Promise.reject({ attempt, route: {} })));
  const declined = watch(router.run(1, (_, { attempt }) => Promise.reject({ attempt, route: null })));
  await tick(10);
  assertEquals([marked.error, nonsense.error.attempt, declined.error.attempt, takeLogged().length], [4, 1, 1, 1]);
});

test("many calls that find one route stale cause one lookup", async () => {
  const { router, asked } = tens({ reroute: () => "stale" });
  const fn = (ms) => (_, { attempt }) => attempt > 1 || delay(ms).then(throwing(BOOM));
  const calls = [1, 5, 9].map((key) => watch(router.run(key, fn(key))));
  await tick(20);
  assertEquals([calls.map(({ value }) => value), asked], [[true, true, true], [1, 1]]);
});

test("bad keys and routes are refused, and leave what is known", async () => {
  const { router } = tens();
  await router.locate(1);
  for (const key of [undefined, NaN, "1", {}]) await assertRejects(() => router.locate(key), TypeError);
  assertThrows(() => router.update({ start: 5, end: 5, address: "x" }), RangeError, '"start"');
  assertThrows(() => router.update({ start: "a", address: "x" }), TypeError, "compare");
  assertThrows(() => router.update({ address: "x", version: NaN }), RangeError, '"version"');
  assertEquals((await router.locate(1)).address, "n0");
  const wrong = new RangeRouter({ lookup: () => ({ start: 5, address: "x" }) });
  await assertRejects(() => wrong.locate(1), RangeError, "leaves it out");
});

modelTest("RangeRouter model: it answers as a plain list of ranges would", () => {
  const stops = [];
  const router = new RangeRouter({ lookup: (_, signal) => untilAborted(signal), ttl: 50 });
  let known = [];
  const overlaps = (route, low, high) => (route.start ?? -1) < high && low < (route.end ?? 99);
  const update = (a, b) => {
    const route = {
      start: a % 20 ? a : undefined,
      end: b < 57 ? a + 1 + b % 8 : undefined,
      address: "n",
      version: b % 3,
    };
    const hit = known.filter((other) => overlaps(other.route, route.start ?? -1, route.end ?? 99));
    const accepted = hit.every((other) => other.route.version <= route.version);
    assertEquals(router.update(route), accepted);
    if (accepted) known = [...known.filter((other) => !hit.includes(other)), { route, at: performance.now() }];
  };
  const find = (key) => known.find(({ route }) => overlaps(route, key, key + 1));
  return {
    steps: {
      update,
      updateMore: update,
      invalidate(key) {
        const found = find(key);
        assertEquals(router.invalidate(key), !!found);
        known = known.filter((other) => other !== found);
      },
      async locate(key) {
        const [found, seen] = [find(key), watch(router.locate(key, stops[stops.push(abortable()) - 1]))];
        await tick(0);
        assert(seen.value === (found && performance.now() < found.at + 50 ? found.route : undefined));
      },
      abort: (a) => pick(stops, a)?.abort(),
      tick: (a) => tick(a % 10),
    },
    check() {},
    finish: () => stops.forEach((stop) => stop.abort()),
  };
});

test("cold misses in many ranges overlap, in locate and in group, and a burst on one range costs few lookups", async () => {
  const keys = Array.from({ length: 16 }, (_, n) => 10 * n);
  for (
    const ask of [
      (router) => Promise.all(keys.map((key) => router.locate(key))),
      (router) => router.group(keys).then((groups) => [...groups.keys()]),
    ]
  ) {
    const { router, asked } = tens({}, () => delay(10));
    const routes = watch(ask(router));
    await tick(30);
    assertEquals([routes.value.map(({ start }) => start), asked.length], [keys, 16]);
  }
  const { router, asked } = tens({}, () => delay(10));
  const groups = watch(router.group([55, ...Array.from({ length: 1000 }, (_, n) => n / 100)]));
  await tick(20);
  assertEquals([[...groups.value.values()].map(({ length }) => length), asked.length], [[1, 1000], 5]);
});

test("a lookup that began before an invalidate is not remembered, nor given to a later caller", async () => {
  let version = 0;
  const router = new RangeRouter({ lookup: () => delay(10, { address: `v${++version}` }) });
  const before = watch(router.locate(1));
  router.invalidate(2);
  const after = watch(router.locate(1));
  await tick(20);
  assertEquals([before.value.address, after.value.address, (await router.locate(1)).address], ["v1", "v2", "v2"]);
});
