import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { InUseError, NotCloseableError, RefCounted, ReleasedError, trackLeaks } from "../../mod.ts";
import { delay, flush, takeLogged, test, throwing, tick } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

const noop = () => {};

test("RefCounted: the first holder creates, the last destroys, and the next creates again", () => {
  const events = [];
  const counted = new RefCounted({ create: () => events.push("create"), destroy: (...args) => events.push(args) });
  assertEquals(events, []);
  {
    using first = counted.lease();
    using second = counted.lease();
    assertEquals([first.value, second.value], [1, 1]);
    first.release();
    first.release();
    assertThrows(() => first.value, ReleasedError);
    assertEquals(events, ["create"]);
  }
  using next = counted.lease();
  assertEquals([next.value, events], [3, ["create", [1], "create"]]);
});

test("RefCounted: undefined is shared like any other value", () => {
  let creates = 0;
  const counted = new RefCounted({ create: () => void creates++, destroy: noop });
  using _first = counted.lease();
  using _second = counted.lease();
  assertEquals(creates, 1);
});

test("RefCounted: bad and async callbacks are refused at once", () => {
  assertThrows(() => new RefCounted(), TypeError, '"options"');
  for (const name of ["create", "destroy"]) {
    const make = (callback) => () => new RefCounted({ create: noop, destroy: noop, [name]: callback });
    assertThrows(make(undefined), TypeError, `"${name}" must be a function`);
    assertThrows(make(async () => {}), TypeError, `"${name}" is async; use SharedPool`);
  }
});

test("RefCounted: a promise from create is refused, and its value is destroyed or its failure logged", async () => {
  const destroyed = [];
  const results = [() => delay(10, "late"), () => delay(10).then(throwing("failed")), () => "good"];
  const counted = new RefCounted({ create: () => results.shift()(), destroy: (value) => destroyed.push(value) });
  assertThrows(() => counted.lease(), TypeError, '"create" returned a promise; use SharedPool');
  assertThrows(() => counted.lease(), TypeError, '"create" returned a promise; use SharedPool');
  using lease = counted.lease();
  await tick(10);
  assertEquals([lease.value, destroyed, takeLogged()], ["good", ["late"], ["failed"]]);
});

test("RefCounted: a promise from destroy is refused, and its failure is logged", async () => {
  let creates = 0;
  const counted = new RefCounted({ create: () => ++creates, destroy: (value) => Promise.reject(value) });
  assertThrows(() => counted.lease().release(), NotCloseableError, '"destroy" returned a promise');
  assertThrows(() => counted.lease().release(), NotCloseableError, "use SharedPool");
  await flush();
  assertEquals(takeLogged(), [1, 2]);
});

modelTest("RefCounted: a value lives exactly while it is held, whatever the callbacks throw or call", () => {
  const tracker = trackLeaks();
  const failure = new Error("callback");
  const [models, alive] = [[], new Set()];
  const held = () => models.filter(({ isHeld }) => isHeld);
  // What the next callback does. It is used up, so that callbacks do not recur for ever.
  let plan = {};
  const planFor = (n) => ({ fails: n % 3 === 0, leases: n % 4 === 0, releases: n % 5 === 0 });

  function takePlan() {
    const taken = plan;
    plan = {};
    return taken;
  }

  const counted = new RefCounted({
    create() {
      const { fails, leases, releases } = takePlan();
      assertEquals([alive.size, held().length], [0, 0]);
      if (leases) assertThrows(() => counted.lease(), InUseError, '"create" has not returned');
      if (releases) models.at(-1)?.lease.release();
      if (fails) throw failure;
      const value = {};
      alive.add(value);
      return value;
    },
    destroy(value) {
      const { fails, leases, releases } = takePlan();
      assertEquals([alive.delete(value), held().length], [true, 0]);
      if (leases) lease({});
      if (releases) release(models.at(-1), {});
      if (fails) throw failure;
    },
  });

  function lease(next) {
    plan = next;
    if (next.fails && held().length === 0) assertStrictEquals(assertThrows(() => counted.lease()), failure);
    else models.push({ lease: counted.lease(), isHeld: true });
  }

  function release(model, next) {
    if (!model) return;
    const mustThrow = next.fails && model.isHeld && held().length === 1;
    plan = next;
    model.isHeld = false;
    if (mustThrow) assertStrictEquals(assertThrows(() => model.lease.release()), failure);
    else model.lease[Symbol.dispose]();
  }

  function check() {
    assertEquals([alive.size, tracker.open().length], [Math.min(1, held().length), held().length]);
    for (const { lease, isHeld } of models) {
      if (isHeld) assertStrictEquals(lease.value, [...alive][0]);
      else assertThrows(() => lease.value, ReleasedError);
    }
  }

  return {
    steps: {
      lease: (a) => lease(planFor(a)),
      releaseHeld: (a, b) => release(pick(held(), b), planFor(a)),
      releaseAny: (a, b) => release(pick(models, b), planFor(a)),
    },
    check,
    finish() {
      for (const model of held()) release(model, {});
      check();
      tracker[Symbol.dispose]();
    },
  };
});
