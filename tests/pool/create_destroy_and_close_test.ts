import { assert, assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { it } from "node:test";
import { ClosedError, QueueFullError, ReleasedError, TimeoutError } from "../../mod.ts";
import { runScript } from "../support/child.ts";
import { abortable, delay, flush, never, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { acquireMany, ALL, EXCLUSIVE, factory, idOf, releaseAll } from "./factory.ts";

const down = new Error("down");

for (const [kind, make] of Object.entries(ALL)) {
  test(`${kind}: with only create, it reuses, closes what is closeable, and runs in the caller's context`, async () => {
    let closes = 0;
    const pool = make({ create: () => ({ close: () => closes++ }) });
    const lease = await pool.acquire();
    const { value } = lease;
    lease.release();
    assertThrows(() => lease.value, ReleasedError);
    const context = new AsyncLocalStorage();
    assertEquals(await context.run(7, () => pool.run((again) => [again === value, context.getStore()])), [true, 7]);
    await assertRejects(() => pool.run(throwing(down)), Error, "down");
    await assertRejects(() => pool.run(), TypeError, '"fn"');
    await assertRejects(() => pool.acquire({ timeout: -1 }), RangeError);
    await pool.close();
    await assertRejects(() => pool.acquire(), ClosedError);
    assertEquals(closes, 1);
  });

  test(`${kind}: a factory that always fails gives its own error, does not spin, and may recover`, async () => {
    const books = factory((call) => call === 1 ? throwing(down)() : call === 2 && Promise.reject(down));
    await using pool = make(books.options);
    for (let i = 0; i < 2; i++) assertStrictEquals(await assertRejects(() => pool.acquire()), down);
    await tick(60_000);
    assertEquals([books.calls, pool.stats().createFailed, await idOf(pool), books.errors], [2, 2, 1, []]);
  });

  test(`${kind}: a create that outlasts its caller serves the next`, async () => {
    const books = factory(() => delay(100));
    await using pool = make(books.options);
    const controller = abortable();
    const gone = [pool.acquire({ timeout: 10 })].map(watch);
    await tick(10);
    gone.push(watch(pool.acquire({ signal: controller.signal })));
    controller.abort("stop");
    await tick(90);
    assertIsError(gone[0].error, TimeoutError, "1 being created");
    const { waited, waitTime, timedOut, aborted } = pool.stats();
    assertEquals([gone[1].error, await idOf(pool), books.calls], ["stop", 1, 1]);
    assertEquals({ waited, waitTime, timedOut, aborted }, { waited: 2, waitTime: 10, timedOut: 1, aborted: 1 });
  });

  test(`${kind}: a create that outlasts createTimeout is aborted, and destroyed on arrival`, async () => {
    let signal;
    const books = factory((_, given) => (signal = given, delay(100)));
    await using pool = make({ ...books.options, createTimeout: 50 });
    const call = watch(pool.acquire());
    await tick(50);
    assertIsError(call.error, TimeoutError, "Cannot create a resource");
    assertEquals([signal.aborted, pool.stats().size], [true, 0]);
    await tick(50);
    assertEquals(books.destroyed, ["1 late"]);
  });

  test(`${kind}: an invalidated resource is never lent again, idle, lent or not yet arrived`, async () => {
    const books = factory();
    let dieYoung = false;
    await using pool = make({
      ...books.options,
      create(...args) {
        const value = books.options.create(...args);
        if (dieYoung) pool.invalidate(value);
        return value;
      },
    });
    await idOf(pool);
    assertEquals([pool.invalidate(books.made[0]), pool.invalidate({})], [true, false]);
    await pool.run((value) => {
      pool.invalidate(value);
      assertEquals([value.id, books.destroyed], [2, ["1 invalidated"]]);
    });
    dieYoung = true;
    await assertRejects(() => pool.acquire(), Error, "invalidated");
    books.assertAllDestroyed();
  });

  test(`${kind}: close rejects waiters at once, and waits for a create to destroy its result`, async () => {
    const books = factory(() => delay(100));
    const pool = make(books.options);
    const [call, closing] = [watch(pool.acquire()), watch(pool.close())];
    await tick(99);
    assertIsError(call.error, ClosedError);
    assertEquals(closing.state, "pending");
    await tick(1);
    assertEquals([closing.state, books.destroyed], ["fulfilled", ["1 closed"]]);
  });

  test(`${kind}: close aborts a create that listens, without a report`, async () => {
    const books = factory((_, signal) => untilAborted(signal));
    const pool = make(books.options);
    watch(pool.acquire());
    await pool.close();
    assertEquals(books.errors, []);
  });

  test(`${kind}: close waits for holders, names them, and gives failed destroys to every caller`, async () => {
    const pool = make({ create: () => ({}), destroy: never, hookTimeout: 20 });
    const lease = await pool.acquire({ purpose: "report" });
    const calls = [pool.close({ timeout: 5 }), pool.close(), pool.close()].map(watch);
    await tick(5);
    assertIsError(calls[0].error, TimeoutError, "in use (report)");
    lease.release();
    await tick(20);
    assertIsError(calls[1].error, AggregateError, "Cannot destroy a resource");
    assertStrictEquals(calls[2].error, calls[1].error);
  });

  test(`${kind}: idleTimeout alone is enough, and a failed destroy goes to onError`, async () => {
    const books = factory();
    await using pool = make({ ...books.options, destroy: throwing(down), idleTimeout: 100 });
    await idOf(pool);
    await tick(60);
    await idOf(pool);
    await tick(99);
    assertEquals(pool.stats().idle, 1);
    await tick(1);
    assertEquals([pool.stats().size, books.errors], [0, [down]]);
  });

  it(`${kind}: an idle pool lets a script exit, and a pending acquire does not`, async () => {
    const { status, stdout } = await runScript("tests/fixtures/unclosed_pool.ts", kind);
    assertEquals([status, stdout], [0, "TimeoutError\n"]);
  });
}

for (const [kind, make] of Object.entries(EXCLUSIVE)) {
  const failsOnce = () => {
    let calls = 0;
    return () => calls++ > 0 || Promise.reject(down);
  };
  const ways = {
    "a destroy": [() => ({}), (lease) => lease.destroy()],
    "a hijack": [() => ({}), (lease) => lease.hijack()],
    "a failed reset": [() => ({ reset: failsOnce() })],
    "a failed validation on release": [() => ({ validate: failsOnce(), validateOn: ["release"] })],
    "a failed validation on acquire": [() => ({ validate: () => false })],
    "a failed activation": [() => ({ activate: (_, { useCount }) => assertEquals(useCount, 1) })],
    "expiry": [() => ({ maxLifetime: 5 })],
    "maxUses": [() => ({ maxUses: 1 })],
  };
  for (const [way, [options, end = (lease) => lease.release()]] of Object.entries(ways)) {
    test(`${kind}: a slot freed by ${way} serves a waiter, with no further traffic`, async () => {
      await using pool = make({ ...factory().options, max: 1, ...options() });
      const lease = await pool.acquire();
      const next = idOf(pool);
      await tick(10);
      end(lease);
      assertEquals(await next, 2);
    });
  }

  test(`${kind}: a failed create rejects the oldest waiter, and its slot serves the next`, async () => {
    await using pool = make({ ...factory((call) => call === 1 && Promise.reject(down)).options, max: 1 });
    const calls = [idOf(pool), idOf(pool)].map(watch);
    await flush();
    assertEquals([calls[0].error, calls[1].value], [down, 1]);
  });

  test(`${kind}: a slot stays taken until destroy has settled`, async () => {
    const books = factory();
    await using pool = make({ ...books.options, max: 1, destroy: ({ id }) => id === 1 && delay(50) });
    (await pool.acquire()).destroy();
    const next = watch(idOf(pool));
    await tick(49);
    assertEquals([books.calls, pool.stats().destroying], [1, 1]);
    await tick(1);
    assertEquals(next.value, 2);
  });

  test(`${kind}: maxWaiting 0, max 2, three acquires in one tick: two succeed`, async () => {
    await using pool = make({ ...factory(() => Promise.resolve()).options, max: 2, maxWaiting: 0 });
    const calls = [idOf(pool), idOf(pool), idOf(pool)].map(watch);
    await flush();
    assertEquals([calls[0].value, calls[1].value], [1, 2]);
    assertIsError(calls[2].error, QueueFullError, '2 waiting, and "maxWaiting" is 0');
  });

  test(`${kind}: tryAcquire may create, but waits for no holder`, async () => {
    await using pool = make({ ...factory(() => Promise.resolve()).options, max: 1 });
    const [lease, none] = await Promise.all([pool.tryAcquire(), pool.tryAcquire()]);
    assertEquals([lease.value.id, none, await pool.tryAcquire()], [1, undefined, undefined]);
    await assertRejects(() => pool.acquire({ timeout: 0 }), TimeoutError);
    lease.release();
  });

  test(`${kind}: when each holder asks for a second, the timeout says who holds them, and capacity returns`, async () => {
    await using pool = make({ ...factory().options, name: "orders", max: 3 });
    const calls = ["report", "report", "export"].map((purpose) => watch(pool.run(() => idOf(pool), { purpose })));
    await tick(30_000);
    assertIsError(calls[0].error, TimeoutError, 'pool "orders"');
    assertIsError(calls[0].error, TimeoutError, "within 30000 ms: 3 of 3 in use (report ×2, export), 2 waiting");
    releaseAll(await acquireMany(pool, 3, { timeout: 0 }));
  });

  test(`${kind}: a waiter is served only after an async reset, and a second release changes nothing`, async () => {
    const pool = make({ ...factory().options, max: 1, reset: () => delay(50) });
    const lease = await pool.acquire();
    const next = watch(pool.acquire());
    lease.release();
    await tick(49);
    assertEquals(next.state, "pending");
    await tick(1);
    for (const verb of ["release", "destroy", "releaseUnused", "touch"]) lease[verb]();
    assertThrows(() => lease.hijack(), ReleasedError);
    next.value.release();
    await tick(50);
    assertEquals([pool.stats().idle, pool.stats().inUse, pool.stats().destroyed], [1, 0, 0]);
    await pool.close();
  });

  test(`${kind}: validation hangs on one idle resource: it is destroyed, and the caller gets another`, async () => {
    const books = factory();
    await using pool = make({
      ...books.options,
      validate: ({ id }, signal) => id === 2 ? untilAborted(signal) : undefined,
    });
    releaseAll(await acquireMany(pool, 2));
    const call = watch(idOf(pool));
    await tick(5000);
    assertEquals([call.value, books.destroyed, pool.stats().failedValidation], [1, ["2 failed-validation"], 1]);
    assertIsError(books.errors[0], TimeoutError, "Cannot validate");
  });

  test(`${kind}: a new resource that is unfit counts as a failed create, so nothing spins`, async () => {
    for (
      const options of [{ validate: () => null, validateOn: ["create"] }, { activate: throwing(new Error("failed")) }]
    ) {
      const books = factory();
      await using pool = make({ ...books.options, ...options });
      await assertRejects(() => pool.acquire(), Error, "failed");
      assertEquals([books.calls, books.destroyed.length], [1, 1]);
    }
  });

  test(`${kind}: 100 busy resources born together retire spread out, none while held, none lent late`, async () => {
    const retiredAt = [];
    const destroy = (value) => {
      assert(!value.held);
      if (value.id <= 100) retiredAt.push(performance.now());
    };
    const books = factory();
    await using pool = make({ ...books.options, destroy, max: 100, maxLifetime: 1000 });
    for (let time = 0; time <= 1000; time += 10) {
      const leases = await acquireMany(pool, 100);
      for (const lease of leases) assert(lease.value.held = lease.age < 1000);
      await tick(10);
      for (const lease of leases) lease.value.held = false;
      releaseAll(leases);
    }
    assert(retiredAt.length === 100 && retiredAt[0] >= 900 && new Set(retiredAt).size >= 6);
    assertEquals(books.errors, []);
  });

  const slow = () => delay(100);
  const moments = {
    "a validation": [{ validate: slow }, (pool) => watch(pool.acquire())],
    "a reset": [{ reset: slow }, () => {}],
    "an eviction": [{ evict: () => true, checkInterval: 10 }, () => tick(10)],
    "an idle validation": [{ validate: slow, validateOn: ["idle"], checkInterval: 10 }, () => tick(10)],
    "a retry pause": [{ createRetry: { backoff: () => 1e6 } }, () => {}],
  };
  for (const [moment, [options, reach]] of Object.entries(moments)) {
    test(`${kind}: close during ${moment}: when it resolves, everything made is destroyed`, async () => {
      const books = factory((call) => call > 1 && Promise.reject(down));
      const destroy = (...args) => delay(50).then(() => books.options.destroy(...args));
      const pool = make({ ...books.options, ...options, destroy });
      const lease = await pool.acquire();
      if (moment === "a retry pause") watch(pool.acquire());
      else lease.release();
      await reach(pool);
      await flush();
      const closing = watch(pool.close().then(books.assertAllDestroyed));
      lease.release();
      await tick(150);
      assertEquals(closing.state, "fulfilled");
    });
  }

  test(`${kind}: createRetry hides failures, and close still waits for its attempt`, async () => {
    const books = factory((call) => call < 3 ? Promise.reject(down) : delay(10));
    const pool = make({ ...books.options, createRetry: { backoff: () => 5 } });
    const first = watch(pool.acquire());
    await tick(20);
    watch(pool.acquire());
    const closing = watch(pool.close());
    first.value.release();
    await tick(10);
    assertEquals([closing.state, books.destroyed, books.errors], ["fulfilled", ["1 closed", "2 closed"], []]);
  });

  test(`${kind}: run destroys the resource for the errors that isBroken names`, async () => {
    const books = factory();
    await using pool = make({ ...books.options, isBroken: (error) => error === down });
    await assertRejects(() => pool.run(throwing("mine")));
    await assertRejects(() => pool.run(throwing(down)));
    assertEquals([books.destroyed, books.calls], [["1 broken"], 1]);
  });
}
