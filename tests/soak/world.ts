// One of every owner, and for each an operation that holds it around `inner` and checks its rule.
import * as lib from "../../mod.ts";
import { DistributedLeases } from "../../src/distributed/mod.ts";
import { below, expect, FAULT, misbehave, misbehaveOrHang, oneIn } from "./chance.ts";

const PLANNED = [
  lib.TimeoutError,
  lib.ClosedError,
  lib.QueueFullError,
  lib.NotFoundError,
  lib.CircuitOpenError,
  lib.NoNodeError,
];

export function tolerate(error) {
  for (const leaf of lib.flattenErrors(error)) {
    const planned = leaf === FAULT || PLANNED.some((Type) => leaf instanceof Type) || /a new resource/.test(leaf);
    if (!planned) expect(false, `an unplanned error: ${leaf?.stack ?? leaf}`);
  }
}

/** Runs `inner` as one of at most `most` inside `place`. */
async function inside(place, most, inner, weight = 1) {
  expect(
    (place.inside = (place.inside ?? 0) + weight) <= most && !place.gone,
    "over capacity, or in something destroyed",
  );
  try {
    await inner();
  } finally {
    place.inside -= weight;
  }
}

export function createWorld() {
  const onError = tolerate;
  const scope = new lib.Scope({ onError });
  const books = { alive: 0 };
  const make = () => (books.alive++, {});
  const end = (thing) => {
    expect(!thing.gone && !thing.inside, "destroyed twice, or while held");
    thing.gone = true;
    books.alive--;
  };
  const hook = () => misbehaveOrHang();
  const shared = {
    create: () => misbehaveOrHang(make),
    destroy: (thing) => (end(thing), hook()),
    validate: hook,
    onError,
  };
  Object.assign(shared, { createTimeout: 40, hookTimeout: 40, idleTimeout: 30, checkInterval: 50 });
  const exclusive = { ...shared, reset: hook, maxLifetime: 500, isBroken: () => oneIn(4) };

  const pool = scope.use(new lib.Pool({ ...exclusive, max: 16, min: 2, maxWaiting: 30 }));
  const keyed = scope.use(new lib.KeyedPool({ ...exclusive, max: 4, maxTotal: 24 }));
  const channels = scope.use(new lib.SharedPool({ ...shared, perKey: 2, maxTotal: 16 }));
  const [semaphore, mutex] = [scope.use(new lib.Semaphore(24)), scope.use(new lib.Mutex())];
  const rwLock = scope.use(new lib.RWLock());
  const limiter = scope.use(new lib.Limiter({ limit: lib.vegas({ min: 4, max: 30 }), order: "random", maxWaiting: 9 }));
  const store = scope.use(new lib.ResourceStore({ timeout: 20, onClaim: end, onError }));
  const collector = scope.use(new lib.GarbageCollector({ maxMemory: 20, interval: 10, hookTimeout: 40, onError }));
  const leases = scope.use(new DistributedLeases({ ttl: 100, onError }));
  const cluster = scope.use(
    new lib.Cluster({
      // A call that is given up on loses its client at once, so these may be destroyed while held.
      pool: new lib.SharedPool({ ...shared, create: () => misbehave(make) }),
      nodes: ["a", "b", "c", "d"],
      retry: { attemptTimeout: 200, isRetriable: (error) => error === FAULT, backoff: () => 1 },
      breaker: { cooldown: 5 },
      onError,
    }),
  );
  const lifetime = scope.use(new lib.CancellableLifetime());
  const [ids, buffers, objects] = [new lib.IDPool(), new lib.BufferPool(), new lib.ObjectPool({ create: () => ({}) })];
  const [registry, breaker] = [new lib.NumberedRegistry(), new lib.CircuitBreaker({ cooldown: 3 })];
  const router = new lib.RangeRouter({
    lookup: (key) => misbehaveOrHang(() => ({ start: key - key % 8, end: key - key % 8 + 8, address: "a" })),
    reroute: () => oneIn(2) ? "stale" : undefined,
    retry: { backoff: () => 1 },
    lookupTimeout: 40,
    ttl: 100,
    onError,
  });
  const [places, cached] = [new Map(), []];
  const place = (name) => places.get(name) ?? places.set(name, {}).get(name);
  // Mostly a few busy keys, and now and then one that is never seen again.
  const someKey = () => `${oneIn(20) ? below(1e9) : below(6)}`;

  // An operation nests only those after it, so that none can wait for itself.
  const operations = [
    (wait, inner) => lifetime.run(inner, wait),
    async (wait, inner) => {
      await using group = new lib.TaskGroup({ limit: 1, signal: wait?.signal, onError });
      const turn = {};
      for (const task of [inner, misbehave]) group.spawn(() => inside(turn, 1, () => task()));
    },
    (wait, inner) =>
      lib.retry(inner, { signal: wait?.signal, timeout: wait?.timeout, maxAttempts: 2, backoff: () => 0, onError }),
    (wait, inner) =>
      router.run(below(400), (route) => (expect(route.end - route.start === 8, "a wrong route"), inner()), wait),
    (wait, inner) => oneIn(50) ? cluster.reconnectAll() : cluster.run(inner, wait),
    (_, inner) => breaker.run(inner),
    (wait, inner) => {
      const name = `${below(8)}`;
      return leases.run(name, ({ value }) => inside(place(`slot ${name} ${value}`), 1, inner), { ...wait, limit: 2 });
    },
    (wait, inner) => limiter.run(() => inside(place("limiter"), 30, inner), wait),
    (wait, inner) => {
      const weight = 1 + below(3);
      if (oneIn(100)) semaphore.resize(3 + below(22));
      return semaphore.run(() => inside(place("semaphore"), 24, inner, weight), { ...wait, weight });
    },
    async (wait, inner) => {
      const writing = oneIn(10);
      using _lock = await (writing ? rwLock.write(wait) : rwLock.read(wait));
      await inside(place("rw"), 1000, writing ? () => {} : inner, writing ? 1000 : 1);
    },
    async (wait, inner) => {
      const id = below(30);
      if (!registry.has(id)) registry.register(id, {});
      else if (oneIn(30)) registry.unregister(id, "planned");
      using entry = await registry.acquire(id, wait);
      await inside(entry.value, 1, inner);
    },
    (wait, inner) => {
      if (oneIn(300)) return oneIn(2) ? pool.clear() : pool.resize(8 + below(9), wait);
      return pool.run((thing) => inside(thing, 1, inner), wait);
    },
    (wait, inner) =>
      oneIn(100) ? keyed.remove(someKey(), wait) : keyed.run(someKey(), (thing) => inside(thing, 1, inner), wait),
    (wait, inner) =>
      oneIn(100)
        ? channels.remove(someKey(), wait)
        : channels.run(someKey(), (thing) => inside(thing, Infinity, inner), wait),
    (wait) =>
      oneIn(20) ? store.delete(someKey()) : store.claim(someKey(), ({ scope }) => {
        const thing = scope.adopt(make(), end);
        return misbehave(() => thing);
      }, wait),
    async (wait, inner) => {
      if (oneIn(30)) return await collector.collect(wait);
      const index = below(40);
      using lease = cached[index]?.tryAcquire();
      if (lease) return await inside(lease.value, Infinity, inner);
      if (collector.closed) return;
      const close = (thing) => collector.closed ? end(thing) : misbehave(() => end(thing));
      cached[index] = collector.register(make(), { close, memorySize: 1 });
    },
    async (_, inner) => {
      using id = ids.lease();
      using object = objects.lease();
      using bytes = buffers.lease(1 + below(300));
      expect(bytes.value[0]++ === 0, "a dirty buffer");
      await inside(place(id.value), 1, () => inside(object.value, 1, inner));
    },
    async (wait, inner) => {
      if (scope.closed) return;
      await using own = new lib.Scope({ signal: wait?.signal, onError });
      own.adopt(make(), end);
      await using tx = new lib.Transaction({ commit: () => misbehave(), rollback: () => misbehave() });
      await inner();
      await tx.commit();
    },
    (wait) => mutex.run(() => inside(place("mutex"), 1, () => {}), wait),
  ];
  return { operations, books, close: () => scope.close().catch(tolerate) };
}
