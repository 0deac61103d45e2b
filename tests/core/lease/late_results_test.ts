import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { existsSync } from "node:fs";
import { it } from "node:test";
import * as lib from "../../../mod.ts";
import { DistributedLeases, memoryStore } from "../../../src/distributed/mod.ts";
import { tempDir } from "../../../src/system/mod.ts";
import { abortable, delay, flush, never, takeLogged, test, throwing, tick, watch } from "../../support/harness.ts";

const { concurrentMap, retry, withTimeout } = lib;
const create = () => ({});
const cluster = () => new lib.Cluster({ pool: new lib.SharedPool({ create }), nodes: () => ["a"] });

function abortAfter(ms) {
  const controller = abortable();
  setTimeout(() => controller.abort(new Error("stop")), ms);
  return controller.signal;
}

async function closing(owner, work) {
  try {
    return await work(owner);
  } finally {
    await owner.close();
  }
}

// Each calls `fn`, which takes 20 ms, and rejects in place of giving its result.
const WITH_ON_LATE = {
  "withTimeout": (fn, options) => withTimeout(10, fn, options),
  "an aborted withTimeout": (fn, options) => withTimeout(99, fn, { ...options, signal: abortAfter(10) }),
  "retry's timeout": (fn, options) => retry(fn, { ...options, timeout: 10 }),
  "retry's attemptTimeout": (fn, options) => retry(fn, { ...options, attemptTimeout: 10, maxAttempts: 1 }),
  "an aborted retry": (fn, options) => retry(fn, { ...options, signal: abortAfter(10) }),
  "an aborted concurrentMap": (fn, options) =>
    concurrentMap([1], fn, { ...options, limit: 1, signal: abortAfter(10) }).next(),
  "a concurrentMap that has read ahead of a failure": (fn, options) =>
    concurrentMap([() => delay(30).then(throwing("bad")), fn], (call) => call(), { ...options, limit: 2 }).next(),
  "a failed TaskGroup": (fn, options) => {
    const group = new lib.TaskGroup(options);
    const task = group.spawn(fn);
    group.spawn(() => delay(10).then(throwing("bad")));
    return group.join().catch(() => task);
  },
};

const DROPPERS = {
  ...WITH_ON_LATE,
  "an aborted scope.run": (fn) => new lib.Scope({ signal: abortAfter(10) }).run(fn),
  "a scope.run whose cleanup fails": (fn) =>
    new lib.Scope().run((scope) => {
      scope.defer(throwing("bad"));
      return fn();
    }),
  "a cluster's timeout": (fn) => closing(cluster(), (owner) => owner.run(fn, { timeout: 10 })),
  "a cluster's attemptTimeout": (fn) =>
    closing(cluster(), (owner) => owner.run(fn, { retry: { attemptTimeout: 10, maxAttempts: 1 } })),
  "a router": (fn) =>
    new lib.RangeRouter({ lookup: () => ({ start: "", address: "a" }) }).run("key", fn, { timeout: 10 }),
  "a run whose distributed lease is lost": (fn) => {
    const store = memoryStore();
    store.renew = () => Promise.resolve(false);
    return closing(new DistributedLeases({ store, ttl: 30 }), (owner) => owner.run("name", fn));
  },
};

const OWNERS = {
  "pool": [() => new lib.Pool({ create }), (owner) => owner.acquire()],
  "mutex": [() => new lib.Mutex(), (owner) => owner.acquire()],
  "limiter": [() => new lib.Limiter({ limit: 1 }), (owner) => owner.acquire()],
  "cluster": [cluster, (owner) => owner.acquire()],
  "distributed": [() => new DistributedLeases(), (owner) => owner.acquire("name")],
  "leaseOf": [create, () => lib.leaseOf(1, create)],
  "asyncLeaseOf": [create, () => lib.asyncLeaseOf(1, create)],
  "RefCounted": [() => new lib.RefCounted({ create, destroy: create }), (owner) => owner.lease()],
};

for (const [name, drop] of Object.entries(DROPPERS)) {
  test(`a lease that is dropped by ${name} goes back`, async () => {
    for (const [kind, [make, take]] of Object.entries(OWNERS)) {
      const owner = make();
      const lease = await take(owner);
      const outcome = watch(drop(() => delay(20, lease), { onLate: throwing("a lease is not for onLate") }));
      await tick(50);
      assertEquals([kind, outcome.state, lease.released], [kind, "rejected", true]);
      await owner[Symbol.asyncDispose]?.();
    }
  });

  test(`${name} leaves a stranger's value alone`, async () => {
    const touched = [];
    const stranger = new Proxy({}, { get: (_, key) => key === "then" ? undefined : () => touched.push(key) });
    const outcome = watch(drop(() => delay(20, stranger), {}));
    await tick(50);
    assertEquals([outcome.state, touched], [name === "a failed TaskGroup" ? "fulfilled" : "rejected", []]);
  });
}

for (const [name, drop] of Object.entries(WITH_ON_LATE)) {
  test(`${name} gives any other result to onLate once, and reports its failure`, async () => {
    for (const onLate of [throwing("socket"), (value) => Promise.reject(value)]) {
      const outcome = watch(drop(() => delay(20, "socket"), { onLate }));
      await tick(50);
      assertEquals([outcome.state, takeLogged()], ["rejected", ["socket"]]);
    }
  });
}

test("onLate must be a function", async () => {
  await assertRejects(() => withTimeout(1, never, { onLate: 1 }), TypeError, '"onLate"');
  await assertRejects(() => retry(never, { onLate: 1 }), TypeError, '"onLate"');
  assertThrows(() => concurrentMap([], never, { limit: 1, onLate: 1 }), TypeError, '"onLate"');
  assertThrows(() => new lib.TaskGroup({ onLate: 1 }), TypeError, '"onLate"');
});

test("retry gives a lease to its caller or back, however close together the grant and the abort come", async () => {
  const states = new Set();
  for (let gap = 0; gap < 12; gap++) {
    const [mutex, stop] = [new lib.Mutex(), abortable()];
    const held = mutex.tryAcquire();
    const outcome = watch(retry(({ signal }) => mutex.acquire({ signal }), { signal: stop.signal, timeout: 99 }));
    held.release();
    for (let turn = 0; turn < gap; turn++) await undefined;
    stop.abort();
    await flush();
    states.add(outcome.state);
    assert(!outcome.value?.released);
    outcome.value?.release();
    mutex.tryAcquire().release();
  }
  assertEquals([...states], ["rejected", "fulfilled"]);
});

test("a late lease that its holder has released does not touch the next holder", async () => {
  const mutex = new lib.Mutex();
  const first = mutex.tryAcquire();
  first.release();
  using _second = mutex.tryAcquire();
  watch(withTimeout(10, () => delay(20, first), { onLate: throwing("not for onLate") }));
  await tick(20);
  assertEquals(mutex.tryAcquire(), undefined);
});

test("the failed release of a late lease is reported, unless its holder has heard of it", async () => {
  const store = memoryStore();
  store.release = () => Promise.reject(new Error("down"));
  await using leases = new DistributedLeases({ store });
  const [held, released] = [await leases.acquire("a"), await leases.acquire("b")];
  await assertRejects(() => released.release());
  for (const lease of [held, released]) watch(withTimeout(10, () => delay(20, lease)));
  await tick(20);
  assertEquals(takeLogged().map(({ message }) => message.includes('"a"')), [true]);
});

test("a late batch goes back, and a late permit teaches its limiter nothing", async () => {
  const registry = new lib.NumberedRegistry();
  registry.register(1, {});
  const batch = registry.lockIdle(0, "test");
  const limiter = new lib.Limiter({ limit: lib.aimd({ initial: 1 }) });
  for (const late of [batch, limiter.tryAcquire()]) watch(withTimeout(10, () => delay(20, late)));
  await tick(20);
  assertEquals([batch[0].released, limiter.limit], [true, 1]);
  limiter.tryAcquire().release();
  assertEquals(limiter.limit, 2);
});

test("a pool that closes during a retried create destroys the lease that it made, while that is held", async () => {
  const mutex = new lib.Mutex();
  const seen = [];
  const destroy = (lease) => {
    seen.push(lease.released);
    lease.release();
  };
  const pool = new lib.Pool({ create: () => delay(20, mutex.tryAcquire()), destroy, createRetry: {} });
  watch(pool.acquire());
  await tick(10);
  watch(pool.close());
  await tick(10);
  assertEquals(seen, [false]);
});

test("a break releases what was read ahead before it waits for the calls that need it", async () => {
  await using pool = new lib.Pool({ create, max: 2 });
  for await (using _lease of concurrentMap([1, 2, 3, 4, 5, 6], () => pool.acquire(), { limit: 4 })) {
    await flush();
    break;
  }
  assertEquals(pool.stats().inUse, 0);
});

test("concurrentMap releases an item that arrives after the end", async () => {
  const lease = new lib.Mutex().tryAcquire();
  async function* items() {
    yield await delay(20, lease);
  }
  watch(concurrentMap(items(), never, { limit: 1, signal: abortAfter(10) }).next());
  await tick(20);
  assert(lease.released);
});

test("a task that ignores the abort keeps a plain result", async () => {
  const group = new lib.TaskGroup({ signal: abortAfter(10) });
  const task = watch(group.spawn(() => delay(20, "done")));
  await tick(20);
  await group.join();
  assertEquals(task.value, "done");
});

it("folders that concurrentMap has read ahead are gone when the loop ends", async () => {
  const folders = await Promise.all([tempDir(), tempDir(), tempDir()]);
  const paths = folders.map(({ value }) => value);
  for await (const _ of concurrentMap(folders, (folder) => folder, { limit: 3 })) break;
  const left = paths.map((path) => existsSync(path));
  await Promise.all(folders.map((folder) => folder.release()));
  assertEquals(left, [true, false, false]);
});

test("retry does not try a cancellation again, unless isRetriable says so", async () => {
  const group = new lib.TaskGroup();
  group.spawn(throwing("bad"));
  await assertRejects(() => group.join());
  const attemptsAfter = async (error, options) => {
    let attempts = 0;
    const fail = () => {
      attempts++;
      throw error;
    };
    watch(retry(fail, { backoff: () => 1, ...options }));
    await tick(10);
    return attempts;
  };
  const { reason } = group.signal;
  assertIsError(reason, lib.ClosedError);
  assertEquals(await attemptsAfter(reason), 1);
  assertEquals(await attemptsAfter(new Error("aborted", { cause: reason })), 1);
  assertEquals(await attemptsAfter(reason, { isRetriable: () => true }), 3);
  assertEquals(await attemptsAfter(new lib.ClosedError("another's")), 3);
});
