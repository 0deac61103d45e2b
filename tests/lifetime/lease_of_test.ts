import { assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { asyncLeaseOf, leaseOf, NotCloseableError, ReleasedError, Scope, SyncScope, trackLeaks } from "../../mod.ts";
import { delay, flush, takeLogged, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

test("leaseOf: the end of the block calls release once, with the value alone", () => {
  const calls = [];
  const lease = leaseOf("file", (...args) => calls.push(args));
  {
    using held = lease;
    assertEquals([held.value, held.released, calls], ["file", false, []]);
  }
  lease.release();
  assertEquals([lease.released, calls], [true, [["file"]]]);
  assertThrows(() => lease.value, ReleasedError);
});

test("leaseOf: a release that returns a promise is refused, and its failure is logged", async () => {
  const lease = leaseOf("file", (value) => Promise.reject(value));
  assertThrows(() => lease.release(), NotCloseableError, "use asyncLeaseOf");
  lease.release();
  await flush();
  assertEquals([lease.released, takeLogged()], [true, ["file"]]);
});

test("leaseOf and asyncLeaseOf need a function", () => {
  for (const make of [leaseOf, asyncLeaseOf]) assertThrows(() => make(1), TypeError, '"release" must be a function');
});

test("asyncLeaseOf: the end of the block waits for one call of release, with the value alone", async () => {
  const calls = [];
  const lease = asyncLeaseOf("file", (...args) => delay(10, calls.push(args)));
  const block = watch((async () => {
    await using _held = lease;
  })());
  await tick(9);
  assertEquals([block.state, lease.released], ["pending", true]);
  assertThrows(() => lease.value, ReleasedError);
  await tick(1);
  assertEquals([block.state, await lease.release(), calls], ["fulfilled", undefined, [["file"]]]);
});

test("asyncLeaseOf: what ends synchronously refuses it, and leaves it held", async () => {
  await using lease = asyncLeaseOf(1, () => {});
  assertThrows(() => new SyncScope().use(lease), NotCloseableError);
  assertEquals([lease[Symbol.dispose], lease.value], [undefined, 1]);
});

test("asyncLeaseOf: a scope waits for a release that is under way, and fails with one that has failed", async () => {
  const scope = new Scope();
  const failure = new Error("disk");
  await assertRejects(() => scope.use(asyncLeaseOf(1, throwing(failure))).release(), Error, "disk");
  scope.use(asyncLeaseOf(2, () => delay(10))).release();
  const closing = watch(scope.close());
  await tick(9);
  assertEquals(closing.state, "pending");
  await tick(1);
  assertIsError(closing.error, AggregateError);
  assertEquals(closing.error.errors, [failure]);
});

function assertMatches({ lease, value, isReleased, calls }) {
  assertEquals([lease.released, calls], [isReleased, isReleased ? 1 : 0]);
  if (isReleased) assertThrows(() => lease.value, ReleasedError);
  else assertStrictEquals(lease.value, value);
}

modelTest("leaseOf: each release runs once, whatever it throws or releases", () => {
  const tracker = trackLeaks();
  const scope = new SyncScope();
  const models = [];

  function release(model, method) {
    const mustThrow = model.fails && !model.isReleased;
    model.isReleased = true;
    if (mustThrow) assertStrictEquals(assertThrows(() => model.lease[method]()), model.value);
    else model.lease[method]();
  }

  return {
    steps: {
      make(a, b) {
        const model = { value: new Error(`${models.length}`), fails: a % 3 === 0, isReleased: false, calls: 0 };
        model.lease = scope.use(leaseOf(model.value, (value) => {
          model.calls++;
          assertMatches(model);
          if (b % 2 === 0) release(b % 4 === 0 ? model : pick(models, a), "release");
          if (model.fails) throw value;
        }));
        models.push(model);
      },
      release: (a) => void (models.length && release(pick(models, a), "release")),
      dispose: (a) => void (models.length && release(pick(models, a), Symbol.dispose)),
    },
    check() {
      models.forEach(assertMatches);
      assertEquals(tracker.open().length, models.filter(({ isReleased }) => !isReleased).length);
    },
    finish() {
      for (const model of models) {
        assertEquals(scope.hijack(model.lease), !model.isReleased);
        release(model, "release");
      }
      tracker[Symbol.dispose]();
    },
  };
});

modelTest("asyncLeaseOf: each release runs once, and all its callers share the outcome", () => {
  const tracker = trackLeaks();
  const scope = new Scope();
  const [models, unfinished] = [[], []];

  function release(model, method) {
    model.isReleased = true;
    model.callers.push(watch(model.lease[method]()));
  }

  function check(isSettled) {
    models.forEach(assertMatches);
    assertEquals(tracker.open().length, models.filter(({ isReleased }) => !isReleased).length);
    for (const { callers, state, value } of models) {
      for (const caller of isSettled || state === "pending" ? callers : []) {
        assertEquals([caller.state, caller.value], [state, undefined]);
        assertStrictEquals(caller.error, state === "rejected" ? value : undefined);
      }
    }
  }

  return {
    steps: {
      make(a, b) {
        const value = new Error(`${models.length}`);
        const model = { value, state: "pending", isReleased: false, calls: 0, callers: [] };
        const end = () => {
          model.state = a % 3 === 0 ? "rejected" : "fulfilled";
          if (model.state === "rejected") throw value;
          return "ignored";
        };
        model.lease = scope.use(asyncLeaseOf(value, () => {
          model.calls++;
          if (b % 2 === 0) release(b % 4 === 0 ? model : pick(models, a), "release");
          return b % 3 === 0 ? end() : new Promise((resolve) => unfinished.push(resolve)).then(end);
        }));
        models.push(model);
      },
      release: (a) => void (models.length && release(pick(models, a), "release")),
      dispose: (a) => void (models.length && release(pick(models, a), Symbol.asyncDispose)),
      settle: (a) => takeFrom(unfinished, a)?.(),
    },
    check,
    async finish() {
      await flush();
      for (const model of models) assertEquals(scope.hijack(model.lease), model.state !== "fulfilled");
      for (const model of models) release(model, "release");
      for (const resolve of unfinished) resolve();
      await flush();
      check(true);
      tracker[Symbol.dispose]();
    },
  };
});
