import { assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { ClosedError, SharedPool, TimeoutError } from "../../../mod.ts";
import { delay, flush, never, test, tick, watch } from "../../support/harness.ts";
import { factory, releaseAll } from "../factory.ts";

const use = (pool, key = "k") => pool.run(key, ({ id }) => id);
const burst = (pool, count) => Array.from({ length: count }, () => watch(use(pool)));
const values = (calls) => calls.map(({ value }) => value);

test("SharedPool: concurrent first calls share one create, and its failure", async () => {
  const books = factory((call) => call === 1 ? Promise.reject("down") : delay(10));
  await using pool = new SharedPool(books.options);
  const failed = burst(pool, 3);
  await flush();
  const served = burst(pool, 3);
  assertEquals([pool.has("k"), pool.stats().waiting], [false, 3]);
  await tick(10);
  assertEquals([failed.map(({ error }) => error), values(served)], [["down", "down", "down"], [1, 1, 1]]);
  assertEquals([books.calls, pool.has("k"), pool.entries(), pool.closed], [2, true, [["k", books.made[0]]], false]);
});

test("SharedPool spreads a first burst as resources arrive, but a slow create holds nobody for long", async () => {
  await using pool = new SharedPool({ ...factory((call) => delay(call === 3 ? 500 : call)).options, perKey: 3 });
  const calls = burst(pool, 6);
  await tick(101);
  assertEquals(values(calls), [1, 1, 2, 2, 1, 2]);
  await tick(400);
});

test("SharedPool selects by turn, at random, or the least busy", async () => {
  const picks = {};
  for (const select of ["round-robin", "random", "least-busy"]) {
    await using pool = new SharedPool({ ...factory().options, perKey: 3, select });
    await pool.warm("k");
    using held = await pool.acquire("k");
    picks[select] = new Set();
    for (let i = 0; i < 100; i++) picks[select].add(await use(pool));
    assertEquals(picks[select].has(held.value.id), select !== "least-busy");
  }
  assertEquals(Object.values(picks).map(({ size }) => size), [3, 3, 2]);
});

test("SharedPool serves from what it has when one create fails, and tops up after a pause", async () => {
  const books = factory((call) => call === 2 && Promise.reject("down"));
  await using pool = new SharedPool({ ...books.options, perKey: 2 });
  assertEquals([await Promise.all([use(pool), use(pool)]), await use(pool)], [[1, 1], 1]);
  assertEquals([books.calls, books.errors], [2, ["down"]]);
  await tick(200);
  await use(pool);
  assertEquals(books.calls, 3);
});

test("SharedPool: warm rejects with the factory's error, or at a close", async () => {
  const books = factory((call) => call === 1 ? Promise.reject("down") : delay(10));
  const pool = new SharedPool({ ...books.options, perKey: 2 });
  const first = watch(pool.warm("k"));
  await tick(10);
  const second = watch(pool.warm("k"));
  watch(pool.close());
  await tick(10);
  assertEquals([first.error, books.errors], ["down", []]);
  assertIsError(second.error, ClosedError);
});

test("SharedPool: idleTimeout 0 destroys at the last release", async () => {
  const books = factory();
  await using pool = new SharedPool({ ...books.options, idleTimeout: 0 });
  const leases = [await pool.acquire("k"), await pool.acquire("k")];
  releaseAll([leases[0], leases[0]]);
  assertEquals(books.destroyed, []);
  leases[1].release();
  assertEquals([books.destroyed, pool.has("k"), pool.stats().max], [["1 idle-timeout"], false, 0]);
});

for (const [how, validate] of [["says no", () => false], ["hangs", never]]) {
  test(`SharedPool: when validate ${how}, the resource gets no new holder, and goes after its last`, async () => {
    const books = factory();
    await using pool = new SharedPool({ ...books.options, validate, checkInterval: 100, hookTimeout: 150 });
    const lease = await pool.acquire("k");
    await tick(250);
    assertEquals([await use(pool), books.destroyed], [2, []]);
    lease.release();
    assertEquals([books.destroyed, books.errors.length], [["1 failed-validation"], how === "hangs" ? 1 : 0]);
  });
}

test("SharedPool: close waits for a validation under way", async () => {
  const books = factory();
  const pool = new SharedPool({ ...books.options, validate: () => delay(50) });
  await use(pool);
  await tick(30_000);
  const closing = watch(pool.close());
  assertEquals(books.destroyed, []);
  await tick(50);
  assertEquals([closing.state, books.destroyed], ["fulfilled", ["1 closed"]]);
});

test("SharedPool: a removed key gets new resources, and the old go after their holders", async () => {
  const books = factory();
  await using pool = new SharedPool(books.options);
  const lease = await pool.acquire("k");
  const removal = watch(pool.remove("k"));
  assertEquals([await use(pool), removal.state, await pool.remove("other"), pool.invalidate("other", {})], [
    2,
    "pending",
    false,
    false,
  ]);
  lease.release();
  await flush();
  assertEquals([removal.value, books.destroyed], [true, ["1 cleared"]]);
});

test("SharedPool at maxTotal evicts the least recently used, or waits for one to come free", async () => {
  const books = factory();
  await using pool = new SharedPool({ ...books.options, maxTotal: 2 });
  for (const key of "abac") await use(pool, key);
  const leases = [await pool.acquire("a", { purpose: "stream" }), await pool.acquire("c")];
  const [hasty, patient] = [watch(pool.acquire("d", { timeout: 5 })), watch(use(pool, "e"))];
  await tick(5);
  assertIsError(hasty.error, TimeoutError, 'all 2 of "maxTotal" taken (stream)');
  releaseAll(leases);
  await flush();
  assertEquals([patient.value, books.destroyed], [4, ["2 evicted", "1 evicted"]]);
  assertThrows(() => new SharedPool({ create() {}, perKey: 3, maxTotal: 2 }), RangeError, '"perKey"');
  await assertRejects(() => pool.acquire("a", { signal: AbortSignal.abort(new Error("stop")) }), Error, "stop");
});
