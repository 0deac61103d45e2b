import { assertEquals, assertMatch } from "@std/assert";
import * as lib from "../../../mod.ts";
import { DistributedLeases } from "../../../src/distributed/mod.ts";
import { flush, test } from "../../support/harness.ts";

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
    await owner[Symbol.asyncDispose]?.();
    assertEquals(open.length, 1);
    assertMatch(open[0].stack.split("\n")[0], /every_lease_test\.ts/);
  });
}
