import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { AlreadyExistsError, InUseError, NotFoundError, NumberedRegistry, TimeoutError } from "../../mod.ts";
import { abortable, flush, test, tick, timerCount, watch } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

function registryOf(...ids) {
  const registry = new NumberedRegistry();
  for (const id of ids) registry.register(id, `value ${id}`);
  return registry;
}

test("registry: a locked entry tells others the purpose", () => {
  const registry = registryOf(42n, 2n ** 70n);
  using lease = registry.lock(42n, "nightly export");
  assertEquals([lease.id, lease.value], [42n, "value 42"]);
  const error = assertThrows(() => registry.lock(42n, "x"), InUseError, "Cannot lock 42: in use: nightly export");
  assertEquals([error.purpose, registry.stats()], ["nightly export", { size: 2, inUse: 1, waiting: 0 }]);
});

test("registry: misuse is refused, and changes nothing", async () => {
  const registry = registryOf(1);
  assertThrows(() => registry.register(1, "other"), AlreadyExistsError, "Cannot register 1");
  assertThrows(() => registry.register(NaN, "x"), RangeError, '"id"');
  assertThrows(() => registry.register("2", "x"), TypeError, '"id"');
  assertThrows(() => registry.lock(1), TypeError, '"purpose"');
  assertThrows(() => registry.lockIdle(-1, "x"), RangeError, '"idleFor"');
  assertThrows(() => registry.lockOutdated(NaN, "x"), RangeError, '"age"');
  await assertRejects(() => registry.acquire(2), NotFoundError, "Cannot lock 2: not found");
  await assertRejects(() => registry.acquire(1, { signal: AbortSignal.abort() }));
  assertEquals([registry.unregister(2), registry.values(), registry.stats().inUse], [false, ["value 1"], 0]);
});

test("registry: unregistering a locked entry rejects its waiters, and its lease cannot touch a successor", async () => {
  const registry = registryOf(1);
  const old = registry.lock(1, "old");
  const waiting = registry.acquire(1, { timeout: 50, signal: abortable().signal });
  assertEquals([registry.unregister(1, "killed"), registry.has(1), old.value], [true, false, "value 1"]);
  assertEquals((await assertRejects(() => waiting, NotFoundError, "killed")).reason, "killed");
  registry.register(1, "new");
  using _ = registry.lock(1, "new");
  old.release();
  assertThrows(() => registry.lock(1, "x"), InUseError, "in use: new");
  registry.unregister(1);
  assertEquals(assertThrows(() => registry.lock(1, "x"), NotFoundError).reason, undefined);
});

test("registry: the last 1,000 reasons are remembered", () => {
  const ids = Array.from({ length: 1001 }, (_, id) => id);
  const registry = registryOf(...ids);
  for (const id of ids) registry.unregister(id, `reason ${id}`);
  assertEquals([0, 1].map((id) => assertThrows(() => registry.lock(id, "x")).reason), [undefined, "reason 1"]);
});

test("registry: waiters with unequal timeouts each expire on time, and equal ones share a timer", async () => {
  const registry = registryOf(1);
  using _ = registry.lock(1, "export");
  await assertRejects(() => registry.acquire(1, { timeout: 0 }), TimeoutError);
  const expired = [];
  for (const timeout of [30, 30, 10, 40]) registry.acquire(1, { timeout }).catch(() => expired.push(performance.now()));
  assertEquals(timerCount(), 2);
  const last = watch(registry.acquire(1, { timeout: 50 }));
  await tick(50);
  assertEquals(expired, [10, 30, 30, 40]);
  assertIsError(last.error, TimeoutError, "Cannot lock 1 within 50 ms: in use: export, 0 waiting");
});

test("registry: a waiter is not served by a release that its own abort caused", async () => {
  const registry = registryOf(1);
  const controller = abortable();
  const lease = registry.lock(1, "first");
  controller.signal.addEventListener("abort", () => lease.release(), { once: true });
  const waiting = registry.acquire(1, { signal: controller.signal });
  controller.abort("stop");
  assertEquals(await assertRejects(() => waiting), "stop");
});

test("registry: lockIdle counts from the last release, lockOutdated from registration, and both skip the locked", async () => {
  const registry = registryOf(1, 2, 3);
  using _ = registry.lock(3, "busy");
  await tick(60);
  registry.lock(2, "touch").release();
  registry.register(4, "young");
  await tick(40);
  for (const [verb, ids] of [["lockIdle", [1]], ["lockOutdated", [1, 2]]]) {
    using batch = registry[verb](100, "sweep");
    assertEquals(batch.splice(0).map(({ id }) => id), ids);
  }
  assertEquals(registry.stats().inUse, 1);
});

test("registry: waitForEmpty resolves at the last unregister", async () => {
  const registry = registryOf(1, 2);
  const [patient, hasty] = [watch(registry.waitForEmpty()), watch(registry.waitForEmpty({ timeout: 5 }))];
  registry.unregister(1);
  await tick(5);
  assertIsError(hasty.error, TimeoutError, "1 left, 0 in use");
  assertEquals(patient.state, "pending");
  registry.unregister(2);
  await flush();
  assertEquals(patient.state, "fulfilled");
  await registry.waitForEmpty({ timeout: 0 });
});

modelTest("registry model: one holder per entry, served in order, and no waiter beside a free entry", () => {
  const registry = new NumberedRegistry();
  const [entries, calls, controllers] = [[], [], []];
  const holders = (entry) => calls.filter((call) => call.entry === entry && call.seen.value?.released === false);
  const acquire = (a, b) => {
    controllers.push(abortable());
    const [entry, turn] = [entries[a % 2], calls.length];
    const options = { timeout: b % 3 ? b : undefined, signal: controllers.at(-1).signal };
    const seen = watch(
      registry.acquire(a % 2, options).then((lease) => {
        entry.turns.push(turn);
        return lease;
      }),
    );
    calls.push({ entry, seen });
  };
  return {
    steps: {
      register: (a) => void (entries[a % 2] || registry.register(a % 2, entries[a % 2] = { turns: [] })),
      unregister(a, b) {
        if (b % 3) return;
        assertEquals(registry.unregister(a % 2), entries[a % 2] !== undefined);
        entries[a % 2] = undefined;
      },
      acquire,
      acquireMore: acquire,
      release: (a) => holders(entries[a % 2])[0]?.seen.value.release(),
      abort: (a) => pick(controllers, a)?.abort(),
      tick: (a) => tick(a % 20),
    },
    check(settled) {
      if (!settled) return;
      const pending = calls.filter(({ seen }) => seen.state === "pending");
      const live = entries.filter(Boolean);
      assert(pending.every(({ entry }) => holders(entry).length === 1));
      assert(live.every((entry) => holders(entry).length <= 1));
      for (const { turns } of live) assertEquals(turns, turns.toSorted((a, b) => a - b));
      assertEquals(registry.stats(), {
        size: live.length,
        inUse: live.flatMap(holders).length,
        waiting: pending.length,
      });
    },
    async finish() {
      for (const id of [0, 1]) registry.unregister(id);
      await flush();
      for (const { seen } of calls) seen.value?.release();
    },
  };
});

test("entries() shows holders and ages, and lockWhere locks the free entries that match", async () => {
  const registry = new NumberedRegistry();
  for (const id of [1, 2, 3]) registry.register(id, `value ${id}`);
  await tick(10);
  using _held = registry.lock(1, "export");
  registry.lock(2, "brief").release();
  await tick(5);
  assertEquals(registry.entries(), [
    { id: 1, value: "value 1", purpose: "export", age: 15, idleFor: 0, heldFor: 5 },
    { id: 2, value: "value 2", purpose: undefined, age: 15, idleFor: 5, heldFor: 0 },
    { id: 3, value: "value 3", purpose: undefined, age: 15, idleFor: 15, heldFor: 0 },
  ]);
  assertThrows(() => registry.lockWhere(({ id }) => id === 2 || id.no.such, "sweep"), TypeError);
  assertThrows(() => registry.lockWhere(() => Promise.resolve(), "sweep"), TypeError, "synchronous");
  using found = registry.lockWhere(({ id }) => id === 2 || registry.unregister(id), "sweep");
  assertEquals([found.map(({ id }) => id), registry.stats().inUse], [[2], 2]);
});

test("registry: an entry that was unregistered while locked is counted out once", () => {
  const registry = registryOf(1);
  const lease = registry.lock(1, "export");
  registry.unregister(1);
  lease.release();
  assertEquals(registry.stats(), { size: 0, inUse: 0, waiting: 0 });
});

test("registry: an entry is idle from its release", async () => {
  const registry = registryOf(1);
  const lease = registry.lock(1, "export");
  await tick(100);
  lease.release();
  await tick(30);
  assertEquals(registry.entries()[0].idleFor, 30);
});

test("registry: an ID of the wrong type is told from the one that is registered", () => {
  const registry = registryOf(1, 2n);
  const refuses = (id, message) => assertThrows(() => registry.lock(id, "job"), NotFoundError, message);
  refuses(1n, "the bigint 1n: not found, but the number 1 is registered");
  refuses(2, "the number 2: not found, but the bigint 2n is registered");
  refuses("1", 'the string "1": not found, but the number 1 is registered');
  refuses(3, "Cannot lock 3: not found");
});
