import { assertEquals, assertIsError, assertRejects } from "@std/assert";
import { KeyedMutex, KeyedPool, Limiter, Mutex, Pool, QueueFullError, Semaphore } from "../../../mod.ts";
import { abortable, flush, test, tick, watch } from "../../support/harness.ts";
import { modelTest, pick } from "../../support/model.ts";

const create = () => ({});
const atKey = (owner) => ({
  acquire: (options) => owner.acquire("key", options),
  run: (fn, options) => owner.run("key", fn, options),
  close: () => owner.close(),
});
const OWNERS = {
  Mutex: () => new Mutex(),
  Semaphore: () => new Semaphore(1),
  KeyedMutex: () => atKey(new KeyedMutex()),
  Pool: () => new Pool({ create, max: 1, acquireTimeout: Infinity }),
  KeyedPool: () => atKey(new KeyedPool({ create, max: 1, acquireTimeout: Infinity })),
};

for (const [name, make] of Object.entries(OWNERS)) {
  test(`${name}: higher priority goes first, equals in order of arrival, and a bad one is refused`, async () => {
    const owner = make();
    const held = await owner.acquire();
    const order = [];
    const runs = [-1, undefined, 0.5, 2, 0, 2, -1].map((priority, n) => owner.run(() => order.push(n), { priority }));
    await assertRejects(() => owner.acquire({ priority: Infinity }), RangeError, '"priority" must be a finite number');
    await assertRejects(() => owner.run(create, { priority: "high" }), TypeError, '"priority"');
    held.release();
    await Promise.all(runs);
    assertEquals(order, [3, 5, 2, 1, 4, 0, 6]);
    await owner.close();
  });
}

test("a light caller of high priority passes a heavy one, and a Limiter goes by priority too", async () => {
  const [semaphore, limiter] = [new Semaphore(2), new Limiter({ limit: 1 })];
  const held = [semaphore.tryAcquire(), limiter.tryAcquire()];
  const order = [];
  const calls = [
    semaphore.run(create, { weight: 2 }),
    ...[0, 1].map((priority) => limiter.run(() => order.push(priority), { priority })),
  ];
  (await semaphore.acquire({ priority: 1, timeout: 0 })).release();
  for (const lease of held) lease.release();
  await Promise.all(calls);
  assertEquals(order, [1, 0]);
});

test("a full pool refuses the newcomer whatever its priority, and tryAcquire waits for no holder", async () => {
  await using pool = new Pool({ create, max: 1, maxWaiting: 1 });
  using _held = await pool.acquire();
  const first = watch(pool.acquire({ priority: -1, timeout: 10 }));
  for (const priority of [5, 0, -5]) await assertRejects(() => pool.acquire({ priority }), QueueFullError);
  assertEquals([await pool.tryAcquire({ priority: 1 }), first.state], [undefined, "pending"]);
  await tick(10);
  assertIsError(first.error, Error, "within 10 ms");
});

modelTest("priority model: the next holder is the best of those who are still waiting", (a) => {
  const owner = pick(Object.values(OWNERS), a)();
  const waiting = new Set();
  let held;
  const acquire = async (priority, timeout) => {
    const caller = { priority: priority % 7 - 3, stop: abortable() };
    waiting.add(caller);
    const options = {
      priority: caller.priority,
      signal: caller.stop.signal,
      timeout: timeout % 4 ? Infinity : 5 * timeout,
    };
    watch(owner.acquire(options).then((lease) => held = { caller, lease }).finally(() => waiting.delete(caller)));
    await flush();
  };
  const release = async () => {
    await flush();
    const best = [...waiting].reduce(
      (best, other) => !best || other.priority > best.priority ? other : best,
      undefined,
    );
    const before = held;
    held = undefined;
    before?.lease.release();
    await flush();
    assertEquals(held?.caller === best, true);
  };
  return {
    steps: {
      acquire,
      more: acquire,
      evenMore: acquire,
      release,
      tick,
      abort: (n) => pick([...waiting], n)?.stop.abort(),
    },
    check() {},
    async finish() {
      while (held) await release();
      await owner.close();
    },
  };
});
