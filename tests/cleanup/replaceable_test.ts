import { assert, assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { ClosedError, NoopCloser, Replaceable } from "../../mod.ts";
import { test, throwing } from "../support/harness.ts";
import { modelTest } from "../support/model.ts";

test("Replaceable: set closes the one before, unless it is the same, and undefined empties it", () => {
  using slot = new Replaceable();
  const first = slot.set(new NoopCloser());
  slot.set(first);
  assertEquals(first.calls, 0);
  const second = slot.set(new NoopCloser());
  assertStrictEquals(slot.value, second);
  slot.set(undefined);
  assertEquals([first.calls, second.calls, slot.value], [1, 1, undefined]);
});

test("Replaceable: if the one before fails to close, the new one is kept", () => {
  const stuck = new Error("stuck");
  const slot = new Replaceable();
  slot.set(throwing(stuck));
  const next = new NoopCloser();
  assertStrictEquals(assertThrows(() => slot.set(next)), stuck);
  assertStrictEquals(slot.value, next);
  slot.close();
  assertEquals(next.calls, 1);
});

test("Replaceable: every close has the same outcome, and a late resource is closed", () => {
  const stuck = new Error("stuck");
  const slot = new Replaceable();
  slot.set(throwing(stuck));
  assertStrictEquals(assertThrows(() => slot.close()), stuck);
  assertStrictEquals(assertThrows(() => slot.close()), stuck);
  const late = new NoopCloser();
  assertThrows(() => slot.set(late), ClosedError);
  assertThrows(() => slot.set(undefined), ClosedError);
  assertEquals([late.calls, slot.value, slot.closed], [1, undefined, true]);
});

modelTest("Replaceable: under re-entrant and failing closes, only its value is open", () => {
  const slot = new Replaceable();
  const items = [];
  const [thrown, seen] = [new Set(), new Set()];

  function attempt(call) {
    try {
      call();
    } catch (error) {
      const own = error instanceof ClosedError ? error.cause : error;
      assert(own === undefined || thrown.has(own), `unexpected: ${own}`);
      seen.add(own);
    }
  }

  const steps = {
    set(a, b) {
      const item = {
        calls: 0,
        close() {
          item.calls++;
          if (a % 3 === 0 && items.length < 200) Object.values(steps)[b % 4](b, a + 1);
          if (b % 5 > 0) return;
          const error = new Error("failed");
          thrown.add(error);
          throw error;
        },
      };
      items.push(item);
      attempt(() => slot.set(item));
    },
    setSame: () => attempt(() => slot.set(slot.value)),
    empty: () => attempt(() => slot.set(undefined)),
    close: (a) => attempt(() => a < 6 && slot.close()),
  };
  const check = () => assertEquals(items.map((item) => item.calls), items.map((item) => item === slot.value ? 0 : 1));
  return {
    steps,
    check,
    finish() {
      attempt(() => slot.close());
      assertEquals(slot.value, undefined);
      check();
      assertEquals([...thrown].filter((error) => !seen.has(error)), []);
    },
  };
}, 200);
