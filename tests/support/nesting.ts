// The parts that the nesting model puts together: owners that lend, and wrappers that go around a call.
// Each is used as a careful program would use it, so whatever is lost was lost by the package.
import * as lib from "../../mod.ts";
import { DistributedLeases, memoryStore } from "../../src/distributed/mod.ts";
import { delay } from "./harness.ts";

/** Bounds every wait for an owner, since nested calls can hold what the other waits for. */
const PATIENCE = 20;

/** For `onError`: failures that come after their caller has gone are expected here. */
export const ignore = () => {};

const create = () => ({});
const createSlowly = () => delay(2, {});

function registry() {
  const registry = new lib.NumberedRegistry();
  registry.register(1, {});
  return registry;
}

const acquire = (owner, wait) => owner.acquire(wait);
const acquireKey = (owner, wait) => owner.acquire("key", wait);
const run = (owner, fn, wait) => owner.run(fn, wait);
const runKey = (owner, fn, wait) => owner.run("key", fn, wait);

/** How to `make` each kind of owner, `take` a lease from it and, where it has that verb, `run` with one. */
export const OWNERS = {
  "pool": { make: () => new lib.Pool({ create, max: 2 }), take: acquire, run },
  "slow pool": { make: () => new lib.Pool({ create: createSlowly, max: 2 }), take: acquire, run },
  "keyed pool": { make: () => new lib.KeyedPool({ create: createSlowly }), take: acquireKey, run: runKey },
  "shared pool": { make: () => new lib.SharedPool({ create: createSlowly }), take: acquireKey, run: runKey },
  "object pool": { make: () => new lib.ObjectPool({ create }), take: (owner) => owner.lease() },
  "buffer pool": { make: () => new lib.BufferPool(), take: (owner) => owner.lease(8) },
  "mutex": { make: () => new lib.Mutex(), take: acquire, run },
  "keyed mutex": { make: () => new lib.KeyedMutex(), take: acquireKey, run: runKey },
  "semaphore": { make: () => new lib.Semaphore(2), take: acquire, run },
  "read lock": { make: () => new lib.RWLock(), take: (owner, wait) => owner.read(wait) },
  "write lock": { make: () => new lib.RWLock(), take: (owner, wait) => owner.write(wait) },
  "limiter": { make: () => new lib.Limiter({ limit: 2 }), take: acquire, run },
  "breaker": { make: () => new lib.CircuitBreaker(), take: (owner) => owner.tryAcquire() },
  "lifetime": { make: () => new lib.CancellableLifetime(), take: (owner) => owner.checkout() },
  "ID pool": { make: () => new lib.IDPool(), take: (owner) => owner.lease() },
  "registry": { make: registry, take: (owner, wait) => owner.acquire(1, wait) },
  "registry batch": { make: registry, take: (owner) => owner.lockIdle(0, "expiry") },
  "cache": { make: () => new lib.GarbageCollector(), take: (owner) => owner.register({}).tryAcquire() },
  "cluster": {
    make: () =>
      new lib.Cluster({ pool: new lib.SharedPool({ create: createSlowly }), nodes: ["a", "b"], onError: ignore }),
    take: acquire,
    run,
  },
  "distributed": { make: () => new DistributedLeases(), take: acquireKey, run: runKey },
};

export const RUNNERS = Object.keys(OWNERS).filter((kind) => OWNERS[kind].run);

export const patiently = (signal) => ({ signal, timeout: PATIENCE });

export async function release(lease) {
  if (lease?.[Symbol.asyncDispose]) await lease[Symbol.asyncDispose]();
  else lease?.[Symbol.dispose]();
}

/** Gives the first of the leases that `gather` collects, and releases the others, or all if it fails. */
async function keepFirst(gather) {
  const leases = [];
  try {
    await gather(leases);
    return leases.shift();
  } finally {
    await Promise.all(leases.map(release));
  }
}

async function withTimer(ms, action, work) {
  const timer = setTimeout(action, ms);
  try {
    return await work();
  } finally {
    clearTimeout(timer);
  }
}

const map = ({ ordered, stopAfter }) => (inner, { signal, onError }) =>
  keepFirst(async (leases) => {
    const options = { limit: 2, ordered, signal, onError };
    for await (const lease of lib.concurrentMap([1, 2, 3], (_, signal) => inner(signal), options)) {
      leases.push(lease);
      if (leases.length === stopAfter) break;
    }
  });

const retry = (bound) => (inner, { signal, ms, onError, world }) =>
  lib.retry(({ signal }) => inner(signal), {
    [bound]: ms,
    maxAttempts: 2,
    backoff: () => 1,
    onRetry: ({ error }) => world.blame("retry", [error]),
    signal,
    onError,
  });

/** Calls `inner`, and notes how it fails in `errors`. */
const noting = (errors, inner, signal) =>
  inner(signal).catch((error) => {
    errors.push(error);
    throw error;
  });

/**
 * Each calls `inner(signal)`, which gives a lease or nothing, and passes one such result on. `ms` is when it times out
 * or is closed, and `runner` is the kind of owner to use if it needs one.
 * Those that judge a backend tell `world` which errors they held against it, and which they did not.
 */
export const WRAPPERS = {
  "withTimeout": (inner, { signal, ms, onError }) => lib.withTimeout(ms, inner, { signal, onError }),
  "retry with timeout": retry("timeout"),
  "retry with attemptTimeout": retry("attemptTimeout"),
  "concurrentMap": map({ ordered: true }),
  "concurrentMap, unordered": map({ ordered: false }),
  "concurrentMap, left early": map({ ordered: true, stopAfter: 1 }),

  "TaskGroup": (inner, { signal, onError }) =>
    keepFirst(async (leases) => {
      await using group = new lib.TaskGroup({ limit: 2, signal, onError });
      async function task(signal) {
        const lease = await inner(signal);
        // What a task returns after an abort is the group's to give back.
        if (signal.aborted) return lease;
        leases.push(lease);
      }
      for (let count = 0; count < 3; count++) group.spawn(task);
    }),

  "Scope": (inner, { signal, ms, onError }) => {
    const scope = new lib.Scope({ signal, onError });
    return withTimer(ms, () => scope.close(), () => inner(scope.signal)).finally(() => scope.close());
  },

  "Scope that keeps the lease": async (inner, { signal, ms, onError }) => {
    await using scope = new lib.Scope({ signal, onError });
    scope.use(await withTimer(ms, () => scope.close(), () => inner(scope.signal)));
  },

  "scope.run": (inner, { signal, ms, onError }) => {
    const scope = new lib.Scope({ signal, onError });
    return withTimer(ms, () => scope.close(), () => scope.run(() => inner(scope.signal)));
  },

  "scope.run whose cleanup fails": (inner, { signal, onError }) =>
    new lib.Scope({ signal, onError }).run((scope) => {
      scope.defer(() => Promise.reject(new Error("cleanup failed")));
      return inner(scope.signal);
    }),

  "CancellableLifetime": (inner, { signal, ms, onError }) => {
    const lifetime = new lib.CancellableLifetime({ signal, onError });
    return withTimer(ms, () => lifetime.cancel(), () => lifetime.run(inner)).finally(() => lifetime.cancel());
  },

  "breaker": async (inner, { signal, world }) => {
    const breaker = new lib.CircuitBreaker();
    try {
      return await breaker.run(() => inner(signal));
    } catch (error) {
      if (breaker.stats().failed > 0) world.blame("breaker", [error]);
      else world.excuse("breaker", error);
      throw error;
    }
  },

  "limiter": async (inner, { signal, world }) => {
    await using limiter = new lib.Limiter({ limit: lib.aimd() });
    const errors = [];
    try {
      return await limiter.run(() => noting(errors, inner, signal), { signal });
    } finally {
      if (limiter.stats().dropped > 0) world.blame("limiter", errors);
    }
  },

  "cluster": async (inner, { signal, ms, onError, world }) => {
    const errors = [];
    const cluster = new lib.Cluster({
      pool: new lib.SharedPool({ create }),
      nodes: ["a"],
      breaker: { threshold: 1 },
      onError,
    });
    world.closeAtEnd(cluster);
    try {
      return await cluster.run((_, { signal }) => noting(errors, inner, signal), { signal, timeout: ms });
    } catch (error) {
      if (cluster.nodes()[0].circuit === "open") world.blame("cluster", [...errors, error]);
      throw error;
    }
  },

  "ResourceStore": (inner, { signal, ms, onError, world }) => {
    const store = world.closeAtEnd(new lib.ResourceStore({ timeout: PATIENCE, onError }));
    return store.claim("name", async ({ scope }) => scope.use(await inner(scope.signal)), { signal, timeout: ms });
  },

  "ResourceStore whose result is the lease": (inner, { signal, ms, onError, world }) => {
    const store = world.closeAtEnd(new lib.ResourceStore({ timeout: PATIENCE, onError }));
    return store.claim("name", ({ scope }) => inner(scope.signal), { signal, timeout: ms });
  },

  "ResourceStore whose name is deleted": (inner, { signal, ms, onError, world }) => {
    const store = world.closeAtEnd(new lib.ResourceStore({ timeout: PATIENCE, onError }));
    const claim = () => store.claim("name", ({ signal }) => inner(signal), { signal });
    return withTimer(ms, () => store.delete("name"), claim);
  },

  "RangeRouter": (inner, { signal, ms, onError }) => {
    const router = new lib.RangeRouter({ lookup: () => delay(1, { address: "a" }), onError });
    return router.run("key", (_, { signal }) => inner(signal), { signal, timeout: ms });
  },

  "a distributed lease that is lost": async (inner, { signal, onError }) => {
    const store = Object.assign(memoryStore(), { renew: () => Promise.resolve(false) });
    await using leases = new DistributedLeases({ store, ttl: 10, onError });
    return await leases.run("name", () => inner(signal), { signal });
  },

  "the run of an owner that closes": (inner, { signal, ms, runner, world }) => {
    const { make, run } = OWNERS[runner];
    const owner = world.closeAtEnd(make());
    return withTimer(ms, () => owner.close(), () => run(owner, () => inner(signal), patiently(signal)));
  },

  "an owner's run": (inner, { signal, runner, world }) =>
    OWNERS[runner].run(world.owner(runner), () => inner(signal), patiently(signal)),
};
