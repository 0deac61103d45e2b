// Taking entries out of a Scope or a SyncScope, and what the two let go of by themselves.
import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { it } from "node:test";
import {
  ClosedError,
  closerFn,
  finalizerFn,
  flattenErrors,
  IDPool,
  Mutex,
  NoopCloser,
  Replaceable,
  Scope,
  SyncScope,
  TimeoutError,
} from "../../mod.ts";
import { inProject, start } from "../support/child.ts";
import { delay, flush, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

for (const Kind of [Scope, SyncScope]) {
  test(`${Kind.name}: delete closes one entry, hijack leaves it open, and both know a stranger`, async () => {
    const log = [];
    const scope = new Kind();
    const used = scope.use({ close: () => log.push("used") });
    scope.adopt(7, () => log.push("older 7"));
    scope.adopt(7, () => log.push("newer 7"));
    const deferred = () => log.push("deferred");
    scope.defer(deferred);
    const child = scope.child();
    for (const key of [used, 7, deferred]) assertEquals(await scope.delete(key), true);
    assertEquals(scope.hijack(child), true);
    for (const key of [used, child, {}, undefined]) {
      assertEquals([await scope.delete(key), scope.hijack(key)], [false, false]);
    }
    assertEquals(log, ["used", "newer 7", "deferred"]);
    await scope.close();
    assertEquals(log.slice(3), ["older 7"]);
    assertEquals([child.closed, child.signal.aborted], [false, false]);
  });

  test(`${Kind.name}: a failed delete tells its caller, and the entry is out`, async () => {
    const stuck = new Error("stuck");
    const scope = new Kind();
    const resource = scope.use({ close: throwing(stuck) });
    assertStrictEquals(await assertRejects(async () => await scope.delete(resource)), stuck);
    await scope.close();
  });

  test(`${Kind.name}: lets go of our own things that have ended, before or after they were added`, async () => {
    const makers = [
      () => new SyncScope(),
      () => new Replaceable(),
      () => finalizerFn(() => {}),
      () => new IDPool().lease(),
    ];
    if (Kind === Scope) makers.push(() => new Scope(), () => closerFn(() => Promise.resolve()));
    const end = (thing) => (thing[Symbol.asyncDispose] ?? thing[Symbol.dispose]).call(thing);
    const [scope, other] = [new Kind(), new Kind()];
    for (const make of makers) {
      const [open, later, earlier] = [scope.use(make()), other.use(scope.use(make())), make()];
      await end(later);
      await end(earlier);
      scope.use(earlier);
      assertEquals([scope.hijack(later), other.hijack(later), scope.hijack(earlier)], [false, false, false]);
      assertEquals(await scope.delete(open), true);
    }
  });

  test(`${Kind.name}: one of our own things that failed still fails the close`, async () => {
    const stuck = new Error("stuck");
    const scope = new Kind();
    const [inner, slot] = [scope.use(new SyncScope()), scope.use(new Replaceable())];
    inner.defer(throwing(stuck));
    slot.set(throwing(stuck));
    assertThrows(() => inner.close());
    assertThrows(() => slot.close());
    assertEquals(flattenErrors(await assertRejects(async () => await scope.close())), [stuck, stuck]);
  });

  test(`${Kind.name}: keeps a copy of a finalizer that has a dispose method of its own`, async () => {
    const scope = new Kind();
    const [inner, more] = [finalizerFn(() => {}), new NoopCloser()];
    scope.use({ ...inner, [Symbol.dispose]: () => more.close() });
    inner.close();
    await scope.close();
    assertEquals(more.calls, 1);
  });
}

test("Scope: a closer or scope that failed, or is still closing, is kept", async () => {
  const stuck = new Error("stuck");
  const scope = new Scope();
  const inner = scope.use(new Scope());
  inner.defer(throwing(stuck));
  await assertRejects(() => inner.close());
  await assertRejects(() => scope.use(closerFn(throwing(stuck))).close());
  scope.use(closerFn(() => delay(10))).close();
  const closing = watch(scope.close());
  await tick(9);
  assertEquals(closing.state, "pending");
  await tick(1);
  assertEquals(flattenErrors(closing.error), [stuck, stuck]);
});

test("Scope: the close runs newer steps, and then waits for a delete before the older ones", async () => {
  const log = [];
  const scope = new Scope();
  scope.defer(() => log.push("older"));
  const mutex = scope.use(new Mutex());
  scope.use(await mutex.acquire());
  scope.defer(() => delay(10).then(() => log.push("newer")));
  const deleting = scope.delete(mutex).then(() => log.push("deleted"));
  assertEquals([await scope.delete(mutex), scope.hijack(mutex)], [false, false]);
  const closing = scope.close();
  await tick(10);
  await Promise.all([closing, deleting]);
  assertEquals([log[0], log.length], ["newer", 3]);

  const second = new Scope();
  let isDone = false;
  second.defer(() => assert(isDone));
  watch(second.delete(second.use(() => delay(10).then(() => isDone = true))));
  const heir = watch(second.move().close());
  await tick(10);
  assertEquals(heir.state, "fulfilled");
});

test("Scope: delete keeps the step's timeout", async () => {
  await using scope = new Scope();
  scope.defer(untilAborted, { label: "slow", timeout: 10 });
  const deleting = watch(scope.delete(untilAborted));
  await tick(10);
  assert(deleting.error instanceof TimeoutError);
});

test("Scope: failed work aborts the streams of a child that is being deleted", async () => {
  const endings = [];
  const upload = new WritableStream({
    close: () => void endings.push("stored"),
    abort: () => void endings.push("dropped"),
  });
  watch(new Scope().run((scope) => {
    const child = scope.child();
    child.use(upload);
    child.defer(() => delay(10));
    watch(scope.delete(child));
    throw new Error("no second half");
  }));
  await tick(10);
  assertEquals(endings, ["dropped"]);
});

test("Scope: a delete that the scope's signal cuts off rejects", async () => {
  const scope = new Scope();
  const deleting = watch(scope.delete(scope.use(() => untilAborted(scope.signal))));
  await scope.close();
  assertStrictEquals(deleting.error, scope.signal.reason);
});

test("Scope: keeps a lease or scope that was given a dispose method of its own", async () => {
  const more = new NoopCloser();
  const dispose = () => more.close();
  const leases = [0, 1, 2].map(() => new IDPool().lease());
  const scope = new Scope();
  scope.use(Object.assign(leases[0], { [Symbol.dispose]: dispose }));
  scope.use(Object.create(leases[1], { [Symbol.dispose]: { value: dispose } }));
  scope.use(new Proxy(leases[2], { get: (lease, key) => key === Symbol.dispose ? dispose : lease[key] }));
  scope.use(Object.assign(new SyncScope(), { [Symbol.dispose]: dispose })).close();
  await scope.use(Object.assign(new Scope(), { [Symbol.asyncDispose]: dispose })).close();
  for (const lease of leases) lease.release();
  await scope.close();
  assertEquals(more.calls, 5);
});

modelTest("Scope: under deletes, hijacks and re-entrant steps, each entry closes once, after the newer ones", () => {
  const scope = new Scope({ onError: (error) => note(error) });
  const items = [];
  const [thrown, seen] = [new Set(), new Set()];
  const note = (error) => flattenErrors(error).forEach((leaf) => seen.add(leaf));
  let isOutOfOrder = false;

  function add(a, b) {
    const item = { calls: 0, isOver: false, isLate: scope.closed };
    const end = () => {
      item.isOver = true;
      if (b % 5 > 0) return;
      const error = new Error("failed");
      thrown.add(error);
      throw error;
    };
    item.close = () => {
      item.calls++;
      const newer = items.slice(items.indexOf(item) + 1).filter((other) => !other.isLate && !other.isHijacked);
      if (!item.isDeleted) isOutOfOrder ||= newer.some((other) => !other.isOver);
      if (b % 2 === 0 && items.length < 200) pick(Object.values(steps).slice(0, -1), b / 2)(a + 1, a + b + 1);
      return a % 3 ? delay(a).then(end) : end();
    };
    items.push(item);
    try {
      scope.use(item);
    } catch (error) {
      assert(error instanceof ClosedError);
    }
  }

  const steps = {
    add,
    addAgain: add,
    delete(a) {
      const item = pick(items, a);
      if (!item) return;
      const isHeld = item.calls === 0 && !item.isHijacked;
      item.isDeleted ||= isHeld;
      watch(scope.delete(item).then((wasHeld) => isOutOfOrder ||= wasHeld !== isHeld, note));
    },
    hijack(a) {
      const item = pick(items, a);
      if (item && scope.hijack(item)) item.isHijacked = true;
    },
    close: (a) => void (a < 10 && watch(scope.close().catch(note))),
    wait: (a) => tick(a),
  };
  return {
    steps,
    check: () => assertEquals(isOutOfOrder, false),
    async finish() {
      const closing = scope.close().catch(note);
      await tick(100_000);
      await closing;
      await flush();
      assertEquals(isOutOfOrder, false);
      assertEquals(items.map((item) => item.calls), items.map((item) => item.isHijacked ? 0 : 1));
      assertEquals([...thrown].filter((error) => !seen.has(error)), []);
    },
  };
}, 200);

it("a long-lived scope keeps no memory for what has ended or was taken out", async () => {
  const { stdout } = await start(["node", "--expose-gc", inProject("tests/fixtures/long_lived_scope.ts")]).done;
  const bytesForEach = JSON.parse(stdout);
  assertEquals(Object.keys(bytesForEach).length, 6);
  assertEquals(Object.entries(bytesForEach).filter(([, bytes]) => bytes > 16), []);
});
