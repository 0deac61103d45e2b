import { assert, assertEquals, assertIsError, assertStrictEquals, assertThrows } from "@std/assert";
import { BufferPool, ClosedError, ObjectPool, QueueFullError } from "../../../mod.ts";
import { takeLogged, test, throwing, tick, timerCount } from "../../support/harness.ts";
import { modelTest, takeFrom } from "../../support/model.ts";

const create = () => [];
const MINUTE = 60_000;

function burst(pool, count) {
  for (const value of Array.from({ length: count }, () => pool.get())) pool.put(value);
}

test("ObjectPool resets and reuses, and a second or foreign put never lends twice", () => {
  using pool = new ObjectPool({ create, reset: (list) => list.length = 0 });
  const list = pool.get();
  list.push("used");
  pool.put(list);
  for (const bad of [list, [], null]) assertThrows(() => pool.put(bad), RangeError, "it is not out");
  using lease = pool.lease();
  assertStrictEquals(lease.value, list);
  assertThrows(() => pool.put(list), RangeError, "held by a lease");
  assert(list.length === 0 && pool.get() !== list);
});

test("ObjectPool honours initial, grow, maxIdle and max", () => {
  using pool = new ObjectPool({ create, initial: 2, grow: (size) => size, maxIdle: 5, max: 6 });
  const out = [];
  const sizes = Array.from({ length: 6 }, () => (out.push(pool.get()), pool.stats().size));
  assertEquals(sizes, [2, 2, 4, 4, 6, 6]);
  assertThrows(() => pool.get(), QueueFullError, "all 6 are in use");
  for (const value of out) pool.put(value);
  assertEquals(pool.stats(), { size: 5, idle: 5, inUse: 0, acquired: 6, created: 6 });
});

test("ObjectPool drops an object whose reset fails, or is async", () => {
  for (const reset of [throwing(new Error("reset")), () => Promise.resolve()]) {
    using pool = new ObjectPool({ create, reset });
    pool.lease().release();
    assertEquals(pool.stats().size, 0);
    assertIsError(takeLogged()[0], Error, "reset");
  }
});

test("ObjectPool refuses bad options, bad objects, and use after disposal", () => {
  const same = {};
  for (const bad of [() => 1, () => Promise.resolve({}), () => same]) {
    assertThrows(() => new ObjectPool({ create: bad, initial: 2 }), TypeError, "a new object");
  }
  for (
    const bad of [{ initial: 3, max: 2 }, { initial: 3, maxIdle: 2 }, { shrink: "fast" }, { shrink: { lowUse: 2 } }]
  ) {
    assertThrows(() => new ObjectPool({ create, ...bad }), RangeError);
  }
  const pool = new ObjectPool({ create, shrink: "balanced" });
  const value = pool.get();
  pool[Symbol.dispose]();
  pool.put(value);
  assertThrows(() => pool.get(), ClosedError);
  assertEquals(pool.stats().size, 0);
});

const PRESETS = {
  "conservative": [75, 95],
  "balanced": [40, 85],
  "aggressive": [15, 70],
  "very-aggressive": [4, 50],
  "extreme": [1, 30],
};
for (const [shrink, [minutes, left]] of Object.entries(PRESETS)) {
  test(`ObjectPool shrinks as "${shrink}" says`, async () => {
    using pool = new ObjectPool({ create, shrink, grow: () => 100 });
    burst(pool, 1);
    await tick(minutes * MINUTE - 1);
    assertEquals(pool.stats().size, 100);
    await tick(1);
    assertEquals(pool.stats().size, left);
  });
}

test("ObjectPool: a burst between checks and the cooldown both hold off a shrink, which ends at initial", async () => {
  using pool = new ObjectPool({
    create,
    initial: 2,
    shrink: { checkInterval: 10, cooldown: 30, lowChecks: 1, shrinkBy: 0.5 },
  });
  burst(pool, 16);
  const sizes = [];
  for (let i = 0; i < 8; i++) sizes.push((await tick(10), pool.stats().size));
  assertEquals([sizes, timerCount()], [[16, 8, 8, 8, 4, 4, 4, 2], 0]);
});

test("BufferPool gives exact lengths, and zeroes all that the last holder had", () => {
  for (const zero of [true, false]) {
    const pool = new BufferPool({ zero });
    const first = pool.get(1000).fill(7);
    pool.put(first);
    using second = pool.lease(600);
    assertStrictEquals(second.value.buffer, first.buffer);
    assertEquals([second.value.length, new Uint8Array(first.buffer).every((byte) => byte === 0)], [600, zero]);
  }
});

test("BufferPool refuses a stale, partial, leased or foreign view, and bad lengths", () => {
  const pool = new BufferPool();
  const stale = pool.get(64);
  pool.put(stale);
  const current = pool.get(64);
  using lease = pool.lease(0);
  for (const bad of [stale, current.subarray(0), lease.value, new Uint8Array(64), undefined]) {
    assertThrows(() => pool.put(bad), RangeError, "Cannot put back");
  }
  for (const bad of [-1, 1.5, NaN]) assertThrows(() => pool.get(bad), RangeError, '"length"');
  assertThrows(() => new BufferPool({ zero: 0 }), TypeError, '"zero"');
  assertEquals(pool.stats(), { size: 2, idle: 0, inUse: 2, acquired: 3, created: 2, idleBytes: 0 });
});

test("BufferPool never lends a buffer that was transferred away", () => {
  const pool = new BufferPool();
  const bytes = pool.get(128);
  structuredClone(bytes, { transfer: [bytes.buffer] });
  pool.put(bytes);
  assertEquals(pool.get(128).length, 128);
});

const FREE_LISTS = {
  ObjectPool: [
    () => new ObjectPool({ create: () => new Uint8Array(1), reset: (bytes) => bytes.fill(0), maxIdle: 3 }),
    ({ idle }) => idle <= 3,
  ],
  BufferPool: [() => new BufferPool({ maxBytes: 300 }), ({ idleBytes }) => idleBytes <= 300],
};
for (const [kind, [make, isWithinLimit]] of Object.entries(FREE_LISTS)) {
  modelTest(`${kind} model: nothing is lent twice or dirty, and what is kept is bounded`, () => {
    const pool = make();
    const held = [];
    const hold = (bytes, giveBack) => {
      assert(bytes.every((byte) => byte === 0) && held.every((other) => other.bytes.buffer !== bytes.buffer));
      held.push({ bytes: bytes.fill(1), giveBack });
    };
    return {
      steps: {
        get: (a) => hold(pool.get(a * 6), (bytes) => pool.put(bytes)),
        lease(a) {
          const lease = pool.lease(a * 6);
          hold(lease.value, () => lease.release());
        },
        giveBackTwice(a) {
          if (held.length === 0) return;
          const { bytes, giveBack } = takeFrom(held, a);
          giveBack(bytes);
          assertThrows(() => pool.put(bytes), RangeError);
        },
      },
      check: () => assert(pool.stats().inUse === held.length && isWithinLimit(pool.stats())),
      finish() {
        held.forEach(({ bytes, giveBack }) => giveBack(bytes));
        pool.close?.();
      },
    };
  });
}

test("ObjectPool's close drops the idle objects at once, and the others as they come back", () => {
  const pool = new ObjectPool({ create, initial: 2 });
  const lease = pool.lease();
  assertEquals(pool.closed, false);
  pool.close();
  pool.close();
  assertEquals([pool.closed, pool.stats().size], [true, 1]);
  assertThrows(() => pool.get(), ClosedError);
  lease.release();
  assertEquals(pool.stats().size, 0);
});
