import { assert, assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { assertSpyCalls, spy } from "@std/testing/mock";
import { ClosedError, LeakError, Pool, TimeoutError } from "../../../mod.ts";
import { abortable, delay, flush, never, test, throwing, tick, watch } from "../../support/harness.ts";
import { acquireMany, factory, idOf, releaseAll } from "../factory.ts";

test("Pool refuses bad and contradictory options", () => {
  const create = () => ({});
  const cases = [
    [{ max: 2.5 }, RangeError, 'Cannot create pool: "max" must be a positive integer, got 2.5'],
    [{ min: 11 }, RangeError, '"min" must be at most "max" (10), got 11'],
    [{ minIdle: 3, maxIdle: 2 }, RangeError, '"minIdle" must be at most "maxIdle"'],
    [{ min: 3, maxIdle: 2 }, RangeError, '"min" must be at most "maxIdle"'],
    [{ validateOn: ["idle"] }, TypeError, '"validateOn" is given without "validate"'],
    [{ validate: create, validateOn: ["borrow"] }, RangeError, '"borrow"'],
    [{ validate: create, validateOn: "idle" }, TypeError, "an array"],
    [{ idleTimeout: NaN }, RangeError, '"idleTimeout"'],
    [{ maxLifetime: 0 }, RangeError, '"maxLifetime"'],
    [{ abandoned: {} }, TypeError, '"abandoned.after"'],
    [{ createRetry: 3 }, TypeError, '"createRetry"'],
    [{ create: undefined }, TypeError, '"create"'],
  ];
  for (const [options, type, text] of cases) assertThrows(() => new Pool({ create, ...options }), type, text);
});

test("Pool lends equal values separately, and does not call a pooled function to close it", async () => {
  const fn = spy();
  const pool = new Pool({ create: () => fn, max: 2 });
  releaseAll(await acquireMany(pool, 2));
  assertEquals([pool.stats().idle, pool.closed], [2, false]);
  await pool.close();
  assertSpyCalls(fn, 0);
});

test("Pool: with min and a failing factory, attempts are spaced out, recover, and stop at close", async () => {
  let broken = true;
  const books = factory(() => broken && Promise.reject("down"));
  await using pool = new Pool({ ...books.options, min: 2 });
  await tick(10_000);
  assert(books.calls >= 6 && books.calls <= 10 && books.errors.length === books.calls);
  broken = false;
  await tick(6000);
  assertEquals(pool.stats().idle, 2);
  broken = true;
  pool.clear();
  await flush();
});

test("Pool: a timeout's cause is the last failure", async () => {
  await using pool = new Pool({
    ...factory(() => Promise.reject("down")).options,
    createRetry: { backoff: () => 100 },
  });
  const call = watch(pool.acquire({ timeout: 50 }));
  await tick(50);
  assertStrictEquals(call.error.cause, "down");
});

test("Pool: idleTimeout stops at min; minIdle keeps spares; maxIdle caps them", async () => {
  const books = factory();
  await using pool = new Pool({ ...books.options, min: 2, maxIdle: 4, idleTimeout: 100 });
  releaseAll(await acquireMany(pool, 5));
  await tick(10_000);
  assertEquals(books.destroyed, ["5 surplus", "1 idle-timeout", "2 idle-timeout"]);
  pool.configure({ min: 0, minIdle: 2 });
  using _ = await pool.acquire();
  assertEquals([pool.stats().idle, pool.stats().size], [2, 3]);
});

test("Pool: order picks the idle resource; waiters are always served oldest first", async () => {
  await using pool = new Pool({ ...factory().options, max: 3 });
  releaseAll(await acquireMany(pool, 3));
  assertEquals([await idOf(pool), await idOf(pool)], [3, 3]);
  pool.configure({ order: "fifo" });
  assertEquals([await idOf(pool), await idOf(pool)], [1, 2]);
  const served = [];
  await Promise.all(Array.from({ length: 50 }, (_, i) => pool.run(() => served.push(i))));
  assertEquals(served, Array.from({ length: 50 }, (_, i) => i));
});

test("Pool: a crowd of waiters times out neither early nor late, and its waits add up", async () => {
  await using pool = new Pool({ ...factory().options, max: 1, acquireTimeout: 100 });
  using _ = await pool.acquire();
  const crowd = (options) => Array.from({ length: 100 }, () => watch(pool.acquire(options)));
  const first = crowd();
  await tick(40);
  const [second, hasty] = [crowd(), crowd({ timeout: 10 })];
  const waiting = async (
    ms,
  ) => (await tick(ms), [hasty, first, second].flat().filter(({ state }) => state === "pending").length);
  assertEquals([await waiting(9), await waiting(1), await waiting(49), await waiting(1)], [300, 200, 200, 100]);
  assertEquals([await waiting(39), await waiting(1), pool.stats().waitTime], [100, 0, 21_000]);
});

test("Pool: max 4, all held, two waiting, resize(2): two are destroyed, and the third goes to a waiter", async () => {
  const books = factory();
  await using pool = new Pool({ ...books.options, max: 4 });
  const leases = await acquireMany(pool, 4);
  const waiters = [pool.acquire(), pool.acquire()].map(watch);
  const resized = watch(pool.resize(2));
  leases[0].release();
  await flush();
  assertEquals(resized.state, "pending");
  releaseAll(leases.slice(1, 3));
  await flush();
  assertEquals([books.destroyed, resized.state], [["1 surplus", "2 surplus"], "fulfilled"]);
  assertEquals([waiters[0].value.value.id, waiters[1].state], [3, "pending"]);
  await pool.resize(3);
  await flush();
  releaseAll([leases[3], ...waiters.map(({ value }) => value)]);
  await pool.resize(1);
  assertEquals(pool.stats().size, 1);
});

test("Pool: a resize that leaves a tryAcquire waiting for a holder ends it", async () => {
  await using pool = new Pool({ ...factory((call) => call > 1 && delay(10)).options, max: 2 });
  using _ = await pool.acquire();
  const trying = pool.tryAcquire();
  const resized = watch(pool.resize(1, { timeout: 5 }));
  assertEquals(await trying, undefined);
  await tick(10);
  assertIsError(resized.error, TimeoutError, "Cannot resize pool");
});

test("Pool: clear retires the idle, the lent and those being created, and serves the waiter", async () => {
  const books = factory((call) => call === 2 && delay(10));
  await using pool = new Pool({ ...books.options, max: 2 });
  const lease = await pool.acquire();
  const waiter = watch(idOf(pool));
  pool.clear();
  await tick(10);
  lease.release();
  pool.clear();
  assertEquals([waiter.value, books.destroyed], [3, ["2 cleared", "1 cleared", "3 cleared"]]);
});

test("Pool: warm resolves when the resources exist, or rejects with the factory's error", async () => {
  const books = factory((call) => call > 3 ? Promise.reject("down") : delay(10));
  const pool = new Pool({ ...books.options, max: 5, maxIdle: 4 });
  const warming = [pool.warm(3), pool.warm(3, { timeout: 5 })].map(watch);
  await tick(10);
  assertEquals([warming[0].state, pool.stats().idle, await assertRejects(() => pool.warm(4))], [
    "fulfilled",
    3,
    "down",
  ]);
  assertIsError(warming[1].error, TimeoutError, "Cannot warm pool");
  await pool.warm();
  await assertRejects(() => pool.warm(6), RangeError, '"max" (5)');
  await assertRejects(() => pool.warm(5), RangeError, '"maxIdle" (4)');
  await pool.close();
  await assertRejects(() => pool.warm(), ClosedError);
  assertThrows(() => pool.acquireAllIdle(), ClosedError);
  assertEquals(books.errors, []);
});

test("Pool: warmUp starts extras under demand, within max", async () => {
  const books = factory(() => Promise.resolve());
  await using pool = new Pool({ ...books.options, max: 5, warmUp: ({ size }) => size * 2 });
  const first = await pool.acquire();
  assertEquals(books.calls, 3);
  releaseAll([first, ...await acquireMany(pool, 3)]);
  assertEquals(books.calls, 5);
});

test("Pool: hooks run in order, and what was activated for a caller who left is reset", async () => {
  const log = [];
  const hook = (name) => () => (log.push(name), delay(1));
  const hooks = { validate: hook("validate"), activate: hook("activate"), reset: hook("reset") };
  await using pool = new Pool({ ...factory().options, ...hooks, validateOn: ["create", "acquire", "release"] });
  watch(idOf(pool));
  await tick(10);
  assertEquals(log.splice(0), ["validate", "activate", "reset", "validate"]);
  const controller = abortable();
  watch(pool.acquire({ signal: controller.signal }));
  controller.abort();
  await tick(10);
  assertEquals([log, pool.stats().idle], [["validate", "activate", "reset", "validate"], 1]);
});

test("Pool: evict and idle validation visit idle resources every checkInterval", async () => {
  const books = factory();
  const evict = spy(({ value }) => value.id === 1);
  await using pool = new Pool({
    ...books.options,
    evict,
    validate: ({ id }) => id !== 2,
    validateOn: ["idle"],
    checkInterval: 50,
  });
  const leases = await acquireMany(pool, 3);
  await tick(5);
  releaseAll(leases);
  await tick(149);
  assertEquals(evict.calls[0].args[0], { value: books.made[0], age: 55, idleFor: 50, useCount: 1 });
  assertEquals([books.destroyed, evict.calls.length], [["1 evicted", "2 failed-validation"], 4]);
});

test("Pool: releaseUnused keeps the idle age and the use count", async () => {
  const books = factory();
  await using pool = new Pool({ ...books.options, idleTimeout: 100 });
  releaseAll(await acquireMany(pool, 2));
  await tick(60);
  {
    using all = pool.acquireAllIdle();
    assertEquals(all.map(({ useCount, age }) => [useCount, age]), [[2, 60], [2, 60]]);
    all[0].releaseUnused();
  }
  await tick(40);
  assertEquals(books.destroyed, ["1 idle-timeout"]);
  (await pool.acquire()).releaseUnused();
  assertEquals(await pool.run((_, lease) => lease.useCount), 3);
});

for (const reclaim of [false, true]) {
  test(`Pool: an abandoned lease is reported once, with its stack (reclaim ${reclaim})`, async () => {
    const books = factory();
    await using pool = new Pool({ ...books.options, abandoned: { after: 100, reclaim } });
    using lease = await pool.acquire({ purpose: "forgotten" });
    await tick(90);
    lease.touch();
    await tick(99);
    assertEquals(books.errors, []);
    await tick(1000);
    assertIsError(books.errors[0], LeakError, 'pool, for "forgotten", held for 190 ms');
    assertIsError(books.errors[0], LeakError, "pool_test.ts");
    assertEquals([books.errors.length, lease.released, books.destroyed], [1, reclaim, reclaim ? ["1 abandoned"] : []]);
  });
}

test("Pool: configure applies at once, and all or nothing", async () => {
  await using pool = new Pool({ ...factory().options, min: 1 });
  releaseAll(await acquireMany(pool, 3));
  await tick(1000);
  assertThrows(() => pool.configure({ idleTimeout: 1, min: 99 }), RangeError);
  assertThrows(() => pool.configure({ max: 3 }), RangeError, 'got "max"');
  await assertRejects(() => pool.resize(), TypeError, '"max"');
  pool.configure({ idleTimeout: 100 });
  await tick(99);
  assertEquals(pool.stats().size, 3);
  await tick(1);
  assertEquals(JSON.parse(JSON.stringify(pool.stats())), {
    ...{ max: 10, size: 1, idle: 1, inUse: 0, creating: 0, destroying: 0, waiting: 0, peak: 3, acquired: 3, waited: 0 },
    ...{ waitTime: 0, timedOut: 0, aborted: 0, created: 3, createFailed: 0, destroyed: 2, failedValidation: 0 },
  });
});

test("Pool: hooks may call back in, and advisers may throw", async () => {
  const books = factory();
  const pool = new Pool({
    ...books.options,
    max: 1,
    warmUp: throwing("warmUp"),
    validate: () => (watch(pool.close()), pool.stats().size),
    reset: () => void watch(pool.acquire()),
  });
  await idOf(pool);
  await pool.close();
  assertEquals([books.destroyed, books.errors], [["1 closed"], ["warmUp"]]);
});

test("Pool: a destroy that hangs frees its slot at hookTimeout", async () => {
  const books = factory();
  await using pool = new Pool({ ...books.options, max: 1, destroy: ({ id }) => id === 1 && never() });
  (await pool.acquire()).destroy();
  const next = watch(idOf(pool));
  await tick(5000);
  assertEquals([next.value, books.errors.length], [2, 1]);
});

test("an option under another pool's name is refused, not ignored", () => {
  assertThrows(() => new Pool({ create() {}, idleTimeoutMillis: 5 }), TypeError, 'is called "idleTimeout" here');
});
