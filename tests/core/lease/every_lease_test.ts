import { assertEquals, assertMatch } from "@std/assert";
import { it } from "node:test";
import * as lib from "../../../mod.ts";
import { DistributedLeases, memoryStore } from "../../../src/distributed/mod.ts";
import { lockFile, spawn, tempDir } from "../../../src/system/mod.ts";
import { delay, flush, test, tick, watch } from "../../support/harness.ts";

const create = () => ({});
const cluster = () => new lib.Cluster({ pool: new lib.SharedPool({ create }), nodes: () => ["a"], breaker: {} });

function registry() {
  const registry = new lib.NumberedRegistry();
  registry.register(1, {});
  return registry;
}

// Each takes one lease and gives it, or holds one while `hold` runs.
const KINDS = {
  "checkout": [() => new lib.CancellableLifetime(), (owner) => owner.checkout()],
  "lifetime run": [() => new lib.CancellableLifetime(), (owner, hold) => owner.run(hold)],
  "ID": [() => new lib.IDPool(), (owner) => owner.lease()],
  "user's lease": [create, () => lib.leaseOf(1, create)],
  "user's asynchronous lease": [create, () => lib.asyncLeaseOf(1, create)],
  "counted reference": [() => new lib.RefCounted({ create, destroy: create }), (owner) => owner.lease()],
  "registry lock": [registry, (owner) => owner.lock(1, "test")],
  "registry acquire": [registry, (owner) => owner.acquire(1)],
  "registry batch": [registry, (owner) => owner.lockIdle(0, "test")[0]],
  "semaphore": [() => new lib.Semaphore(1), (owner) => owner.acquire()],
  "semaphore run": [() => new lib.Semaphore(1), (owner, hold) => owner.run(hold)],
  "mutex": [() => new lib.Mutex(), (owner) => owner.tryAcquire()],
  "keyed mutex": [() => new lib.KeyedMutex(), (owner) => owner.acquire("key")],
  "read lock": [() => new lib.RWLock(), (owner) => owner.read({ purpose: "test" })],
  "permit": [() => new lib.Limiter({ limit: 1 }), (owner) => owner.acquire()],
  "task": [() => new lib.TaskGroup(), (owner, hold) => owner.spawn(hold)],
  "pool": [() => new lib.Pool({ create }), (owner) => owner.acquire()],
  "pool run": [() => new lib.Pool({ create }), (owner, hold) => owner.run(hold)],
  "keyed pool run": [() => new lib.KeyedPool({ create }), (owner, hold) => owner.run("key", hold)],
  "shared pool": [() => new lib.SharedPool({ create }), (owner) => owner.acquire("key")],
  "object": [() => new lib.ObjectPool({ create }), (owner) => owner.lease()],
  "buffer": [() => new lib.BufferPool(), (owner) => owner.lease(8)],
  "cached resource": [() => new lib.GarbageCollector(), (owner) => owner.register({}).tryAcquire()],
  "breaker": [() => new lib.CircuitBreaker(), (owner) => owner.tryAcquire()],
  "cluster": [cluster, (owner) => owner.acquire()],
  "cluster run": [cluster, (owner, hold) => owner.runOn("a", hold)],
  "remote lease": [() => new DistributedLeases(), (owner) => owner.acquire("name")],
  "remote run": [() => new DistributedLeases(), (owner, hold) => owner.run("name", hold)],
};

for (const [kind, [make, take]] of Object.entries(KINDS)) {
  test(`trackLeaks sees one lease for a ${kind}, and points at the user's line`, async () => {
    const owner = make();
    using tracker = lib.trackLeaks();
    const { promise, resolve } = Promise.withResolvers();
    const taking = take(owner, () => promise);
    await flush();
    const open = tracker.open();
    resolve();
    await (await taking)?.release();
    await (owner[Symbol.asyncDispose] ?? owner[Symbol.dispose])?.call(owner);
    assertEquals(open.length, 1);
    assertMatch(open[0].stack.split("\n")[0], /every_lease_test\.ts/);
  });
}

// A `run` or a task keeps its lease to itself.
for (const [kind, [make, take]] of Object.entries(KINDS).filter(([, [, take]]) => take.length < 2)) {
  test(`scopes keep a ${kind} while it is held, and let go of it once it has ended`, async () => {
    const owner = make();
    const [first, second, third, late] = [1, 2, 3, 4].map(() => new lib.Scope());
    const lease = await take(owner);
    for (const scope of [first, second, third]) scope.use(lease);
    assertEquals([second.hijack(lease), lease.released], [true, false]);
    await lease.release();
    late.use(lease);
    assertEquals([first, third, late].map((scope) => scope.hijack(lease)), [false, false, false]);
    await (owner[Symbol.asyncDispose] ?? owner[Symbol.dispose])?.call(owner);
  });
}

test("a scope lets go of a batch once all its leases have ended", async () => {
  await using pool = new lib.Pool({ create });
  for (const lease of [await pool.acquire(), await pool.acquire()]) lease.release();
  const [probe, scope] = [new lib.SyncScope(), new lib.SyncScope()];
  const batch = probe.use(scope.use(pool.acquireAllIdle()));
  const none = scope.use(pool.acquireAllIdle());
  batch[0].release();
  assertEquals([batch.length, probe.hijack(batch), scope.hijack(none)], [2, true, false]);
  batch[1].destroy();
  assertEquals(scope.hijack(batch), false);
});

test("a scope's close waits for a remote lease whose release is under way", async () => {
  const store = memoryStore();
  const release = store.release.bind(store);
  store.release = (claim) => delay(10).then(() => release(claim));
  await using leases = new DistributedLeases({ store });
  const scope = new lib.Scope();
  scope.use(await leases.acquire("name")).release();
  const closing = watch(scope.close());
  await tick(9);
  assertEquals(closing.state, "pending");
  await tick(1);
  assertEquals(closing.state, "fulfilled");
});

it("a scope lets go of the leases of /system once they have ended", async () => {
  await using scope = new lib.Scope();
  const folder = scope.use(await tempDir());
  const lock = scope.use(await lockFile(`${folder.value}/lock`));
  const child = scope.use(await spawn("sleep", ["5"]));
  for (const lease of [child, lock, folder]) {
    await lease.release();
    assertEquals(scope.hijack(lease), false);
  }
});
