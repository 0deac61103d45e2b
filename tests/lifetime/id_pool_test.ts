import { assertEquals, assertThrows } from "@std/assert";
import { IDPool } from "../../mod.ts";
import { test } from "../support/harness.ts";
import { modelTest, takeFrom } from "../support/model.ts";

test("IDPool gives the lowest free ID, at every size", () => {
  const ids = new IDPool();
  for (let id = 1; id <= 40_000; id++) assertEquals(ids.get(), id);
  const freed = [1, 32, 33, 1024, 1025, 32_768, 32_769, 40_000];
  for (const id of freed.toReversed()) ids.put(id);
  assertEquals(ids.size, 40_000 - freed.length);
  assertEquals([...freed.map(() => ids.get()), ids.get()], [...freed, 40_001]);
});

test("IDPool refuses an ID that is not out, and stays as it was", () => {
  const ids = new IDPool();
  ids.get();
  ids.put(ids.get());
  for (const id of [2, 0, -31, 1.5, NaN, "1", 1n, 33, 2 ** 32 + 1, 2 ** 37 + 1, undefined]) {
    assertThrows(() => ids.put(id), RangeError, "it is not out");
  }
  assertEquals([ids.size, ids.get()], [1, 2]);
});

test("IDPool: a leased ID cannot be put, and a stale release does not free the next holder's", () => {
  const ids = new IDPool();
  const lease = ids.lease();
  assertThrows(() => ids.put(1), RangeError, "held by a lease");
  lease.release();
  assertEquals(ids.get(), 1);
  lease.release();
  assertEquals(ids.get(), 2);
  ids.put(1);
});

modelTest("IDPool model: agrees with a search for the lowest free number", () => {
  const ids = new IDPool();
  const out = new Set();
  const held = [];
  const hold = (id, giveBack) => {
    let lowest = 1;
    while (out.has(lowest)) lowest++;
    assertEquals(id, lowest);
    out.add(id);
    held.push(() => void (out.delete(id), giveBack(id)));
  };
  return {
    steps: {
      get(a) {
        for (let i = 0; i < a % 12; i++) hold(ids.get(), (id) => ids.put(id));
      },
      lease() {
        const lease = ids.lease();
        hold(lease.value, () => lease.release());
      },
      giveBack: (a, b) => takeFrom(held, a * b)?.(),
      misuse: (a) => void (out.has(a) || assertThrows(() => ids.put(a), RangeError)),
    },
    check: () => assertEquals(ids.size, out.size),
    finish: () => held.forEach((giveBack) => giveBack()),
  };
});

test("IDPool says that a bigint is not the number that is out", () => {
  const ids = new IDPool();
  assertThrows(() => ids.put(BigInt(ids.get())), RangeError, "ID 1n: it is not out, since IDs are numbers");
});
