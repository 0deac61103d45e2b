import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { it } from "node:test";
import { ClosedError, KeyedMutex, QueueFullError, TimeoutError } from "../../mod.ts";
import { runProgram } from "../support/child.ts";
import { abortable, flush, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

test("KeyedMutex: keys do not wait for each other, and errors name the key and its holder", async () => {
  await using locks = new KeyedMutex({ name: "accounts", maxWaiting: 1 });
  using _a = await locks.acquire("a", { purpose: "transfer" });
  assertEquals([locks.tryAcquire("a"), await locks.run(NaN, () => [locks.size, locks.tryAcquire(NaN)])], [undefined, [
    2,
    undefined,
  ]]);
  await assertRejects(() => locks.run("b", throwing(new Error("boom"))), Error, "boom");
  const waiting = watch(locks.acquire("a", { timeout: 10 }));
  await assertRejects(() => locks.acquire("a"), QueueFullError, '1 waiting, and "maxWaiting" is 1');
  await tick(10);
  assertIsError(waiting.error, TimeoutError, '"accounts" at "a" within 10 ms: in use (transfer), 0 waiting');
  assertEquals(locks.size, 1);
});

test("KeyedMutex: a close rejects the waiters, and waits for the holders", async () => {
  const locks = new KeyedMutex();
  const held = locks.tryAcquire(1);
  const [waiting, closing] = [watch(locks.acquire(1)), watch(locks.close())];
  await flush();
  assertIsError(waiting.error, ClosedError);
  assertThrows(() => locks.tryAcquire(2), ClosedError);
  assertEquals([closing.state, locks.closed], ["pending", true]);
  held.release();
});

it("KeyedMutex: a million keys in turn leave the heap flat", async () => {
  const { stdout, stderr } = await runProgram(`
    const { heapUsed } = await import(project("bench/measure.ts"));
    const locks = new lib.KeyedMutex();
    const before = await heapUsed();
    for (let key = 0; key < 1e6; key++) await Promise.all([locks.run(key, () => {}), key % 10 || locks.run(key, () => {})]);
    console.log(String(await heapUsed() - before < 3e6), String(locks.size));`);
  assertEquals([stdout, stderr], ["true 0\n", ""]);
});

modelTest("KeyedMutex model: one holder for each key, nobody waits at a free one, and size counts the held", () => {
  const locks = new KeyedMutex();
  const [held, stops, calls] = [[], [], []];
  const hold = (key) => (lease) => {
    assert(!held.some((other) => other.key === key));
    held.push({ key, lease });
  };
  const acquire = (a, b) => {
    const options = {
      signal: stops[stops.push(abortable()) - 1].signal,
      timeout: b % 3 ? Infinity : b,
      priority: b % 4 - 1,
    };
    calls.push({ key: a % 3, seen: watch(locks.acquire(a % 3, options).then(hold(a % 3))) });
  };
  const release = (a) => takeFrom(held, a)?.lease.release();
  return {
    steps: {
      acquire,
      again: acquire,
      release,
      tick,
      abort: (a) => void (stops.length && pick(stops, a).abort(0)),
      close: (a) => void (a < 3 && watch(locks.close())),
    },
    check(settled) {
      if (!settled) return;
      assertEquals(locks.size, held.length);
      for (const { key, seen } of calls) {
        assert(seen.state !== "pending" || held.some((holder) => holder.key === key));
        assert(seen.error?.name !== "AssertionError");
      }
    },
    async finish() {
      for (await flush(); held.length > 0; await flush()) release(0);
      await locks.close();
    },
  };
});
