import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import {
  AlreadyExistsError,
  CircuitBreaker,
  ClosedError,
  NoopCloser,
  NotCloseableError,
  NotFoundError,
  Pool,
  ResourceStore,
  TimeoutError,
} from "../../mod.ts";
import { abortable, delay, flush, takeLogged, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

const BOOM = new Error("boom");

function maker(ms, outcome = () => "made") {
  const log = [];
  const make = async ({ scope, setStage }) => {
    log.push("make");
    scope.defer(async () => log.push(await delay(1, "undo")));
    setStage("working");
    await delay(ms);
    return outcome();
  };
  return { log, make };
}

test("what is unclaimed is cleaned up once at the timeout, and what is taken never is", async () => {
  const claims = [];
  await using store = new ResourceStore({ timeout: 100, onClaim: (...args) => claims.push(args) });
  const [left, taken, itself] = [new NoopCloser(), new NoopCloser(), new NoopCloser()];
  store.put("left", 1, left);
  store.put("taken", 2, taken);
  store.put("itself", itself);
  await tick(99);
  store.setStage("left", "a stage does not keep it");
  assertEquals([store.take("taken"), store.take("taken"), left.calls], [2, undefined, 0]);
  await tick(1);
  assertEquals([left.calls, itself.calls, store.take("left"), store.stage("left")], [1, 1, undefined, "unknown"]);
  await tick(1000);
  assertEquals([left.calls, taken.calls, claims], [1, 0, [[2, "taken"]]]);
});

test("a slow or failing cleanup does not hold up the others", async () => {
  const store = new ResourceStore({ timeout: 10 });
  const last = new NoopCloser();
  store.put("slow", 1, () => delay(500));
  store.put("failing", 2, throwing(BOOM));
  store.put("last", 3, last);
  await tick(10);
  assertEquals([last.calls, takeLogged()], [1, [BOOM]]);
  store.put("failing", 4, throwing(BOOM));
  const [bounded, closing] = [watch(store.close({ timeout: 1 })), watch(store.close())];
  await tick(500);
  assertIsError(bounded.error, TimeoutError, 'waiting for "slow"');
  assertEquals(closing.error.errors, [BOOM]);
});

test("a watcher is answered by a put, a delete, an expiry, a failed make and a close", async () => {
  const store = new ResourceStore({ timeout: 100 });
  const [put, deleted, expired, failed] = ["put", "deleted", "expired", "failed"].map((n) => watch(store.watch(n)));
  store.put("put", 1);
  await store.watch("put");
  assertEquals([await store.delete("deleted"), await store.delete("never")], [false, false]);
  await assertRejects(() => store.claim("failed", throwing(BOOM)), Error, "boom");
  await tick(100);
  const closed = watch(store.watch("closed", { signal: abortable().signal }));
  await store.close();
  assertEquals([put.state, failed.error], ["fulfilled", BOOM]);
  assertEquals([deleted.error.reason, expired.error.reason], ["deleted", "expired"]);
  assertIsError(closed.error, ClosedError);
  assertThrows(() => store.put("late", 1), ClosedError);
});

test("a name with only a stage lasts for the timeout after its last change", async () => {
  await using store = new ResourceStore({ timeout: 100 });
  store.setStage("job", "one");
  await tick(99);
  store.setStage("job", "two");
  await tick(99);
  assertEquals(store.stage("job"), "two");
  await tick(1);
  assertEquals(store.stage("job"), "unknown");
});

test("a caller's abort does not stop the make, and retries join it, however long it takes", async () => {
  await using store = new ResourceStore({ timeout: 10 });
  const { log, make } = maker(100);
  const stop = abortable();
  const aborted = watch(store.claim("job", make, { signal: stop.signal }));
  stop.abort("gone");
  const late = watch(store.claim("job", make, { timeout: 20 }));
  await tick(50);
  const joined = [store.claim("job", make), store.claim("job", make), store.watch("job")].map(watch);
  assertThrows(() => store.put("job", 1), AlreadyExistsError, "being made");
  await tick(1000);
  assertIsError(late.error, TimeoutError, 'its stage is "working"');
  assertEquals([aborted.error, joined.map(({ value }) => value), log], ["gone", ["made", "made", undefined], ["make"]]);
});

test("a result waits for a retry, and is undone if none comes", async () => {
  await using store = new ResourceStore({ timeout: 10 });
  const [kept, dropped] = [maker(5), maker(5)];
  watch(store.claim("kept", kept.make, { timeout: 0 }));
  watch(store.claim("dropped", dropped.make, { timeout: 0 }));
  await tick(14);
  assertEquals(await store.claim("kept", kept.make), "made");
  await tick(2);
  assertEquals([kept.log, dropped.log], [["make"], ["make", "undo"]]);
});

test("a failed make is undone before its caller hears, and reported if nobody waits", async () => {
  await using store = new ResourceStore();
  const { log, make } = maker(5, throwing(BOOM));
  const claim = watch(store.claim("job", make).finally(() => log.push("told")));
  await tick(6);
  assertEquals([claim.error, log, store.stage("job")], [BOOM, ["make", "undo", "told"], "unknown"]);
  watch(store.claim("job", make, { timeout: 0 }));
  await tick(6);
  assertEquals(takeLogged(), [BOOM]);
});

test("delete aborts a make, whose late result is undone before the name is made again", async () => {
  await using store = new ResourceStore();
  const { log, make } = maker(10);
  const first = watch(store.claim("job", make));
  assert(await store.delete("job"));
  const second = watch(store.claim("job", make));
  await tick(21);
  assertIsError(first.error, NotFoundError, "deleted");
  assertEquals([second.value, log], ["made", ["make", "undo", "make"]]);
  watch(store.claim("polite", ({ signal }) => untilAborted(signal)));
});

test("delete gives its caller the cleanup's failure, and bad input changes nothing", async () => {
  await using store = new ResourceStore();
  store.put("job", 1, throwing(BOOM));
  assertThrows(() => store.put("job", 2), AlreadyExistsError, '"job"');
  assertThrows(() => store.put("other", 2, {}), NotCloseableError);
  assertThrows(() => store.take(7), TypeError, '"name"');
  await assertRejects(() => store.claim("job"), TypeError, '"make"');
  await assertRejects(() => store.delete(), TypeError, '"name"');
  await assertRejects(() => store.delete("job"), Error, "boom");
  assertThrows(() => new ResourceStore({ timeout: -1 }), RangeError, '"timeout"');
});

modelTest("ResourceStore model: one make per name, and each thing is either claimed or cleaned up, once", () => {
  const [things, makes, stops] = [[], [], []];
  const store = new ResourceStore({
    timeout: 20,
    onClaim: (thing) => thing.ends++,
    onError: (error) => error === BOOM || console.error(error),
  });
  const name = (a) => `name ${a % 2}`;
  const bounds = (b) => (stops.push(abortable()), { signal: stops.at(-1).signal, timeout: b % 2 ? b : Infinity });
  const cleaner = (thing, ms) => () => (thing.ends++, thing.cleaned = true, delay(ms % 5));
  const own = (thing) => void (thing && (thing.owned = true));
  const claim = (a, b) => {
    const make = ({ scope }) => {
      const thing = things[things.push({ ends: 0 }) - 1];
      scope.defer(cleaner(thing, b));
      return new Promise((resolve, reject) => makes.push({ name: name(a), succeed: () => resolve(thing), reject }));
    };
    watch(store.claim(name(a), make, bounds(b)).then(own));
  };
  const end = (a, b) => [takeFrom(makes, a)].forEach((make) => b % 4 ? make?.succeed() : make?.reject(BOOM));
  return {
    steps: {
      claim,
      end,
      put(a, b) {
        const thing = { ends: 0 };
        try {
          store.put(name(a), thing, cleaner(thing, b));
          things.push(thing);
        } catch (error) {
          assert(error instanceof AlreadyExistsError || store.closed);
        }
      },
      take: (a) => own(store.take(name(a))),
      watch: (a, b) => void watch(store.watch(name(a), bounds(b))),
      delete: (a) => void watch(a < 4 ? store.close() : store.delete(name(a))),
      abort: (a) => pick(stops, a)?.abort(),
      tick: (a) => tick(a % 25),
    },
    check() {
      assertEquals(new Set(makes.map(({ name }) => name)).size, makes.length);
      assert(things.every(({ ends, owned, cleaned }) => ends <= 1 && !(owned && cleaned)));
    },
    // No close: timers alone must leave nothing behind.
    async finish() {
      for (await tick(50); makes.length > 0; await tick(50)) end(0, 1);
      await flush();
      assert(things.every(({ ends, owned, cleaned }) => ends === 1 && owned !== cleaned));
    },
  };
}, 150);

test("an unclaimed result that is a lease goes back before the scope closes its pool", async () => {
  await using store = new ResourceStore({ timeout: 10 });
  const destroyed = [];
  const make = async ({ scope }) => {
    const pool = scope.use(new Pool({ create: () => delay(5, "connection"), destroy: (it) => destroyed.push(it) }));
    return await pool.acquire();
  };
  watch(store.claim("name", make, { timeout: 1 }));
  await tick(20);
  assertEquals(destroyed, ["connection"]);
});

for (
  const [ending, end] of Object.entries({
    delete: (store) => store.delete("name"),
    close: (store) => store.close(),
  })
) {
  test(`a ${ending} is a cancellation for the make, and a failure for those who claim`, async () => {
    await using store = new ResourceStore();
    const inside = new CircuitBreaker();
    const outside = new CircuitBreaker();
    watch(outside.run(() => store.claim("name", ({ signal }) => inside.run(() => untilAborted(signal)))));
    await flush();
    await end(store);
    await flush();
    assertEquals([inside.stats().failed, outside.stats().failed], [0, 1]);
  });
}
