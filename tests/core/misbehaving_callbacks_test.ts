// Callbacks of the owners that misbehave: they throw what cannot be inspected, or are async where they must not be.
import { assert, assertEquals, assertIsError, assertRejects } from "@std/assert";
import {
  aimd,
  CircuitBreaker,
  Cluster,
  concurrentMap,
  flattenErrors,
  GarbageCollector,
  KeyedPool,
  Limiter,
  NumberedRegistry,
  ObjectPool,
  Pool,
  RangeRouter,
  ResourceStore,
  SharedPool,
  TaskGroup,
} from "../../mod.ts";
import { DistributedLeases, etcdStore, memoryStore, redisStore } from "../../src/distributed/mod.ts";
import { grpcPool, isFailoverError, isRetriableError, isTransientError } from "../../src/grpc/mod.ts";
import { KeyValue } from "../../src/kv/mod.ts";
import { flush, takeLogged, test, throwing, tick, watch } from "../support/harness.ts";

const UNREADABLE = {
  "a revoked Proxy"() {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    return proxy;
  },
  "an error whose getters throw"() {
    const error = new Error();
    for (const key of ["stack", "name", "message", "cause", "code", "errors", "details"]) {
      Object.defineProperty(error, key, { get: throwing(new Error(`read ${key}`)) });
    }
    return error;
  },
};

/** Whether `error` is `wanted`, or has it among its causes and parts. */
function holds(error, wanted) {
  if (error === wanted) return true;
  return [error?.cause, ...error?.errors ?? []].some((inner) => inner !== undefined && holds(inner, wanted));
}

const other = new Error("other");
const create = () => ({});
const endpoints = ["http://127.0.0.1:1"]; // Never dialled, since `fetch` is given.

/** Each has `fail` called. What that throws must come out of the case, or reach `onError`. */
const CASES = {
  async "a Pool's create, with retries"(fail, onError) {
    await using pool = new Pool({ create: fail, createRetry: { backoff: () => 1 }, onError });
    await pool.acquire();
  },
  async "a Pool's validate"(fail, onError) {
    await using pool = new Pool({ create, validate: fail, onError });
    await pool.run(create);
    await pool.run(create);
  },
  async "a Pool's destroy"(fail, onError) {
    await using pool = new Pool({ create, destroy: fail, onError });
    await pool.run(create);
  },
  async "a SharedPool's create"(fail, onError) {
    await using pool = new SharedPool({ create: fail, onError });
    await pool.acquire("k");
  },
  "a Limiter's call": (fail, onError) => new Limiter({ limit: aimd(), onError }).run(fail),
  "a breaker's call": (fail, onError) => new CircuitBreaker({ onError }).run(fail),
  async "a Cluster's call"(fail, onError) {
    await using cluster = new Cluster({ pool: new KeyedPool({ create }), nodes: ["a"], breaker: {}, onError });
    await cluster.run(fail);
  },
  async "a Cluster's connect"(fail, onError) {
    await using cluster = new Cluster({ pool: new KeyedPool({ create: fail, onError }), nodes: ["a"], onError });
    await cluster.run(create);
  },
  async "a Cluster's discovery"(fail, onError) {
    await using cluster = new Cluster({ pool: new KeyedPool({ create }), nodes: fail, onError });
    await cluster.run(create, { timeout: 1000 });
  },
  "a router's lookup": (fail, onError) => new RangeRouter({ lookup: fail, onError }).run(1, create),
  async "a collector's close"(fail, onError) {
    await using collector = new GarbageCollector({ onError });
    let closes = 0;
    collector.register({}, { close: () => closes++ === 0 ? fail() : undefined });
    await collector.collectAll();
  },
  async "a store's make"(fail, onError) {
    await using store = new ResourceStore({ onError });
    await store.claim("name", fail);
  },
  async "a lease store's claim"(fail, onError) {
    await using leases = new DistributedLeases({ store: { ...memoryStore(), claim: fail }, onError });
    await leases.acquire("name");
  },
  async "a lease store's release"(fail, onError) {
    await using leases = new DistributedLeases({ store: { ...memoryStore(), release: fail }, onError });
    await leases.run("name", create);
  },
  async "a Redis client, once it has the script"(fail, onError) {
    const store = redisStore(([name]) => name === "EVAL" ? Promise.resolve(1) : fail());
    const claim = { key: "key", id: "id", ttl: 1000 };
    await store.renew(claim);
    await store.renew(claim).catch(onError);
  },
  async "the fetch of an etcd store"(fail, onError) {
    await using leases = new DistributedLeases({ store: etcdStore({ endpoints, fetch: fail }), onError });
    await leases.acquire("name");
  },
  async "the fetch of a KeyValue"(fail, onError) {
    await using kv = new KeyValue({ endpoints, fetch: fail, onError });
    await kv.get("key");
  },
  async "a gRPC pool's client"(fail, onError) {
    await using pool = grpcPool({ client: () => fail.now(), perKey: 1, onError });
    await pool.acquire("a");
  },
};

for (const [kind, make] of Object.entries(UNREADABLE)) {
  for (const [name, run] of Object.entries(CASES)) {
    test(`${kind} from ${name} is passed on`, async () => {
      const thrown = make();
      const errors = [];
      const fail = Object.assign(() => Promise.reject(thrown), { now: throwing(thrown) });
      const outcome = watch(run(fail, (error) => void errors.push(error)));
      // Hashing a Redis script takes real time.
      for (let turns = 0; outcome.state === "pending" && turns < 5000; turns++) await flush().then(() => tick(10));
      assert([outcome.error, ...errors].some((error) => holds(error, thrown)), "the error is lost");
    });
  }

  test(`${kind} from a task loses no other failure`, async () => {
    const thrown = make();
    const group = new TaskGroup();
    for (const error of [thrown, other, thrown]) group.spawn(() => flush().then(throwing(error)));
    const error = await assertRejects(() => group.join(), AggregateError);
    assertEquals(flattenErrors(error).map((leaf) => leaf === thrown || leaf), [true, other, true]);
  });

  test(`${kind} from an item of concurrentMap loses no other failure`, async () => {
    const thrown = make();
    const errors = [];
    const fn = ({ error }) => flush().then(throwing(error));
    const items = [thrown, other, thrown].map((error) => ({ error }));
    const results = concurrentMap(items, fn, { limit: 3, onError: (error) => void errors.push(error) });
    await results.next().catch((error) => void errors.unshift(error));
    assertEquals(errors.map((error) => error === thrown || error), [true, other, true]);
  });

  test(`${kind} has no gRPC status`, () => {
    assertEquals([isFailoverError, isRetriableError, isTransientError].map((is) => is(make())), [false, false, false]);
  });
}

const MUST_BE_SYNCHRONOUS = {
  "the predicate of lockWhere"(callback) {
    const registry = new NumberedRegistry();
    registry.register(1, "value");
    registry.lockWhere(callback, "job");
  },
  "an ObjectPool's create"(callback) {
    using pool = new ObjectPool({ create: callback });
    pool.lease();
  },
  "an ObjectPool's grow"(callback) {
    using pool = new ObjectPool({ create, grow: callback });
    pool.lease();
  },
  "a router's compare": (callback) => new RangeRouter({ lookup: create, compare: callback }).run(1, create),
  async "a gRPC pool's client"(callback) {
    await using pool = grpcPool({ client: callback, perKey: 1 });
    await pool.acquire("a");
  },
};

for (const [name, run] of Object.entries(MUST_BE_SYNCHRONOUS)) {
  test(`a promise from ${name} is refused, and its failure is reported`, async () => {
    const refusal = await assertRejects(async () => await run(() => Promise.reject(other)));
    await flush();
    assertIsError(refusal, TypeError);
    assertEquals(takeLogged(), [other]);
  });
}

test("a gRPC channel option that is undefined keeps its default", async () => {
  const name = "grpc.use_local_subchannel_pool";
  const client = (_address, options) => throwing(new Error(`got ${options[name]}`))();
  await using pool = grpcPool({ client, perKey: 1, channelOptions: { [name]: undefined } });
  await assertRejects(() => pool.acquire("a"), Error, "got 1");
});
