import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { ClosedError, KeyedPool, QueueFullError, TimeoutError } from "../../../mod.ts";
import { delay, flush, test, tick, timerCount, watch } from "../../support/harness.ts";
import { factory } from "../factory.ts";

const use = (pool, key) => pool.run(key, ({ id }) => id);

test("KeyedPool keeps keys apart, forgets the unused, and keeps their totals", async () => {
  await using pool = new KeyedPool({ ...factory().options, max: 2, idleTimeout: 100 });
  assertEquals([await use(pool, "a"), await use(pool, "b"), await use(pool, "a")], [1, 2, 1]);
  assertEquals([pool.keys(), pool.stats("a").acquired, pool.stats("c").size, pool.stats().max], [["a", "b"], 2, 0, 4]);
  await tick(100);
  assertEquals([pool.keys(), timerCount(), pool.stats().acquired, pool.stats().peak, pool.closed], [
    [],
    0,
    3,
    2,
    false,
  ]);
  assertEquals(pool.invalidate("a", {}), false);
  assertThrows(() => new KeyedPool({ create() {}, min: 3, maxTotal: 2 }), RangeError, '"maxTotal" (2)');
});

test("KeyedPool evicts the least recently active key's idle resource, and creates only once it is gone", async () => {
  const books = factory();
  const destroy = (value, reason) => (books.options.destroy(value, reason), reason === "evicted" && delay(10));
  await using pool = new KeyedPool({ ...books.options, destroy, maxTotal: 2 });
  for (const key of "aba") await use(pool, key);
  const call = watch(use(pool, "c"));
  await tick(9);
  assertEquals([books.destroyed, books.calls, pool.stats().size], [["2 evicted"], 2, 2]);
  await tick(1);
  assertEquals([call.value, pool.keys()], [3, ["a", "c"]]);
});

test("KeyedPool at maxTotal: tryAcquire, maxWaiting and timeouts know why", async () => {
  await using pool = new KeyedPool({ ...factory().options, maxTotal: 1, maxWaiting: 1 });
  using _ = await pool.acquire("a");
  assertEquals(await pool.tryAcquire("b"), undefined);
  await pool.warm("b");
  const call = watch(pool.acquire("b", { timeout: 5 }));
  await assertRejects(() => pool.acquire("b"), QueueFullError);
  await tick(5);
  assertIsError(call.error, TimeoutError, 'at "b" within 5 ms: 0 of 10 in use, all 1 of "maxTotal" taken');
  assertEquals(pool.keys(), ["a"]);
});

test("KeyedPool: a busy key starves no other, and two busy keys settle without churn", async () => {
  const books = factory();
  await using pool = new KeyedPool({ ...books.options, maxTotal: 6 });
  const served = { a: 0, b: 0 };
  const loop = async (key) => {
    while (performance.now() < 1000) await pool.run(key, () => (served[key]++, delay(10)));
  };
  for (const key of "ab") for (let i = 0; i < 20; i++) watch(loop(key));
  await tick(1200);
  assert(served.b > 0.9 * served.a && served.a > 0.9 * served.b, JSON.stringify(served));
  assert(books.calls <= 13, `${books.calls} creates`);
});

test("KeyedPool: a key stuck behind its own long holder gets a slot from a busy one", async () => {
  await using pool = new KeyedPool({ ...factory().options, maxTotal: 2 });
  using _ = await pool.acquire("slow");
  for (let i = 0; i < 20; i++) watch(pool.run("busy", () => delay(10)));
  const stuck = watch(use(pool, "slow"));
  await tick(40);
  assertEquals(stuck.state, "fulfilled");
  await tick(200);
});

test("KeyedPool: remove rejects waiters, waits for holders, and stops refilling", async () => {
  const books = factory();
  await using pool = new KeyedPool({ ...books.options, min: 1, max: 1 });
  await pool.warm("a");
  const lease = await pool.acquire("a");
  const [waiter, removal] = [watch(pool.acquire("a")), watch(pool.remove("a"))];
  await flush();
  assertIsError(waiter.error, ClosedError, "the key was removed");
  assertEquals(removal.state, "pending");
  lease.release();
  await flush();
  assertEquals([removal.value, books.destroyed, pool.keys(), await pool.remove("a")], [true, ["1 cleared"], [], false]);
  assertEquals(await use(pool, "a"), 2);
});
