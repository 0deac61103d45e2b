import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { it } from "node:test";
import { ClosedError, KeyedPool, Limiter, Pool, Semaphore } from "../../../mod.ts";
import { pause } from "../../support/child.ts";
import { abortable, delay, flush, test, tick, watch } from "../../support/harness.ts";

const create = () => ({});
const many = (count, acquire) => Promise.all(Array.from({ length: count }, acquire));
const releaseAll = (leases) => leases.forEach((lease) => lease.release());

test("Infinity is a capacity, a limit and a max, also to resize to", async () => {
  const [resized, semaphore] = [new Pool({ create, max: 1 }), new Semaphore(1)];
  await resized.resize(Infinity);
  semaphore.resize(Infinity);
  const keyed = new KeyedPool({ create, max: Infinity });
  for (
    const owner of [
      new Semaphore(Infinity),
      semaphore,
      new Limiter({ limit: Infinity }),
      new Pool({ create, max: Infinity }),
      resized,
      keyed,
    ]
  ) {
    const leases = await many(100, () => owner.acquire());
    assertEquals([owner.stats().inUse, owner.stats().max], [100, Infinity]);
    releaseAll(leases);
    await owner.close();
  }
});

test("KeyedPool: clear, resize and configure reach every key, and later ones", async () => {
  const destroyed = [];
  await using pool = new KeyedPool({
    create: (key) => ({ key }),
    destroy: ({ key }, why) => destroyed.push(`${key} ${why}`),
    max: 2,
    maxTotal: 5,
  });
  await pool.warm("a");
  const held = await many(2, () => pool.acquire("b"));
  const resizing = watch(pool.resize(1));
  await flush();
  assertEquals([resizing.state, pool.stats("c").max], ["pending", 1]);
  held[0].release();
  await flush();
  pool.clear();
  assertEquals([resizing.state, destroyed], ["fulfilled", ["b surplus", "a cleared"]]);
  held[1].release();
  await pool.resize(9);
  assertThrows(() => pool.configure({ min: 6 }), RangeError, '"maxTotal"');
  pool.configure({ idleTimeout: 10 });
  await pool.warm("c");
  await tick(10);
  assertEquals(destroyed.slice(2), ["b cleared", "c idle-timeout"]);
  await pool.close();
  await assertRejects(() => pool.resize(2), ClosedError);
});

for (const options of [{}, { idleTimeout: 1000, validate: () => true }]) {
  test(`a lease tells how long its resource was idle, with ${Object.keys(options).length} options`, async () => {
    await using pool = new Pool({ create, max: 1, ...options });
    const fresh = await pool.acquire();
    await tick(7);
    fresh.release();
    await tick(100);
    const reused = await pool.acquire();
    const next = pool.acquire();
    await tick(20);
    reused.release();
    using handedOver = await next;
    assertEquals([fresh.idleFor, reused.idleFor, handedOver.idleFor], [0, 100, 0]);
  });
}

it("a lease tells how long its resource was idle, on the real clock", async () => {
  await using pool = new Pool({ create });
  await pool.run(() => pause(30));
  const since = performance.now();
  await pause(30);
  const idleFor = await pool.run((_, lease) => lease.idleFor);
  assert(idleFor >= 25 && idleFor <= performance.now() - since + 10, `${idleFor}`);
});

test("idle resources are validated a few at a time, and callers get the rest", async () => {
  const checked = new Set();
  const validate = (value) => (checked.add(value), delay(600));
  await using pool = new Pool({ create, max: 8, validate, validateOn: ["idle"], checkInterval: 5000 });
  await pool.warm(8);
  await tick(5001);
  assertEquals(checked.size, 3);
  releaseAll(await many(5, () => pool.acquire({ timeout: 100 })));
  await tick(1800);
  assertEquals([checked.size, pool.stats().idle], [8, 8]);
});

test("a synchronous validate that fails, aborts, closes or acquires finds its caller as if queued", async () => {
  const outcomeOf = async (inHook, options) => {
    const stop = abortable();
    let calls = 0;
    await using pool = new Pool({ create, max: 2, validate: () => calls++ > 0 || inHook(pool, stop) });
    await pool.warm(2);
    const lease = await pool.acquire({ signal: stop.signal, ...options }).catch((error) => error);
    lease.release?.();
    await flush();
    return [lease.name ?? "lent", pool.stats().waited, pool.stats().idle];
  };
  assertEquals(await outcomeOf(() => false, { timeout: 0 }), ["lent", 0, 1]);
  assertEquals(await outcomeOf((_, stop) => stop.abort()), ["AbortError", 0, 2]);
  assertEquals(await outcomeOf((pool) => void watch(pool.close())), ["ClosedError", 0, 0]);
  assertEquals(await outcomeOf((pool) => void watch(pool.run(create))), ["lent", 0, 2]);
});

test("a key that is removed by its own validate rejects the caller", async () => {
  await using pool = new KeyedPool({ create, validate: () => (watch(pool.remove("key")), false) });
  await pool.warm("key");
  await assertRejects(() => pool.acquire("key"), ClosedError);
});
