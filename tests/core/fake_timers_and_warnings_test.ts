// What users' own tests and typos meet: other fake timers, a leak that would hang a close, and unknown options.
import FakeTimers from "@sinonjs/fake-timers";
import { assertEquals, assertIsError, assertMatch, assertThrows } from "@std/assert";
import { it, mock } from "node:test";
import * as lib from "../../mod.ts";
import { DistributedLeases, etcdStore } from "../../src/distributed/mod.ts";
import { grpcCluster, grpcPool } from "../../src/grpc/mod.ts";
import { closeOnExit, lockFile, spawn, tempDir } from "../../src/system/mod.ts";
import { pause, RUNTIME } from "../support/child.ts";
import { flush, takeLogged, test, tick, watch } from "../support/harness.ts";

const create = () => ({});
const sinon = (...toFake) => () => {
  const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", ...toFake] });
  return { tick: clock.tick, [Symbol.dispose]: clock.uninstall };
};
const nodeTest = (...apis) => () => {
  mock.timers.enable({ apis: ["setTimeout", ...apis] });
  return { tick: (ms) => mock.timers.tick(ms), [Symbol.dispose]: () => mock.timers.reset() };
};
const FAKES = {
  "sinon": sinon("performance", "Date"),
  // As those of @std/testing/time.
  "timers and Date": sinon("Date"),
  "timers alone": sinon(),
  ...RUNTIME === "node" && { "node:test": nodeTest("Date"), "node:test, without Date": nodeTest() },
  ...RUNTIME === "bun" && {
    "bun:test": async () => {
      const { jest } = await import("bun:test");
      jest.useFakeTimers();
      return { tick: (ms) => jest.advanceTimersByTime(ms), [Symbol.dispose]: () => jest.useRealTimers() };
    },
  },
};

for (const [name, install] of Object.entries(FAKES)) {
  it(`under ${name}, each timeout fires at its own time, and so does an idle timeout`, async () => {
    using clock = await install();
    const settle = async () => {
      for (let i = 0; i < 20; i++) await undefined;
    };
    const [mutex, pool] = [new lib.Mutex(), new lib.Pool({ create, idleTimeout: 1300 })];
    using _held = mutex.tryAcquire();
    (await pool.acquire()).release();
    let expired = 0;
    const wait = () => mutex.acquire({ timeout: 1000 }).catch(() => expired++);
    for (let i = 0; i < 50; i++) wait();
    clock.tick(500);
    wait();
    const seen = [];
    for (const ms of [499, 1, 499, 1]) {
      clock.tick(ms);
      await settle();
      seen.push([expired, pool.stats().size]);
    }
    assertEquals(seen, [[0, 1], [50, 1], [50, 0], [51, 0]]);
  });
}

it("on the real clock, a crowd shares its timer and its readings, and nobody times out early", async () => {
  await using pool = new lib.Pool({ create, max: 1 });
  using _held = await pool.acquire();
  const wait = (since = performance.now()) => pool.acquire({ timeout: 30 }).catch(() => performance.now() - since);
  const first = Array.from({ length: 100 }, () => wait());
  await pause(10);
  const waits = await Promise.all([...first, wait()]);
  assertEquals([waits.filter((ms) => ms >= 30).length, pool.stats().waitTime >= 3030], [101, true]);
});

test("while leaks are tracked, a close that has waited two seconds reports its own holders", async () => {
  const errors = [];
  const [pool, other] = [
    new lib.KeyedPool({ create, onError: (error) => errors.push(error) }),
    new lib.KeyedPool({ create }),
  ];
  const leases = [await pool.acquire("a", { purpose: "forgotten" }), await other.acquire("a")];
  const closing = watch(pool.close());
  await tick(1999);
  assertEquals(errors, []);
  await tick(10_000);
  assertIsError(errors[0], lib.LeakError, 'after 2000 ms, 1 lease is still open:\nkeyed pool at "a", for "forgotten"');
  assertMatch(errors[0].message, /fake_timers_and_warnings_test\.ts/);
  assertEquals([errors.length, closing.state], [1, "pending"]);
  for (const lease of leases) lease.release();
  await other.close();
});

test("with no tracker, a close waits in silence", async () => {
  const mutex = new lib.Mutex();
  using _held = mutex.tryAcquire();
  watch(mutex.close());
  await tick(10_000);
  await flush();
  assertEquals(takeLogged(), []);
}, { leaks: false });

async function warningsOf(act) {
  const [{ warn }, warnings] = [console, []];
  console.warn = (text) => warnings.push(text);
  try {
    for (let i = 0; i < 2; i++) {
      const made = await act();
      await (made?.[Symbol.asyncDispose] ?? made?.[Symbol.dispose])?.call(made);
    }
  } finally {
    console.warn = warn;
  }
  return warnings;
}

const pool = () => new lib.SharedPool({ create });
const TYPOS = [
  ["idleTimout", "idleTimeout", (typo) => new lib.Pool({ create, ...typo })],
  ["maxtotal", "maxTotal", (typo) => new lib.KeyedPool({ create, ...typo })],
  ["perkey", "perKey", (typo) => new lib.SharedPool({ create, ...typo })],
  ["maxAtempts", "maxAttempts", (typo) => new lib.Pool({ create, createRetry: typo })],
  ["inital", "initial", (typo) => new lib.ObjectPool({ create, ...typo })],
  ["maxbytes", "maxBytes", (typo) => new lib.BufferPool(typo)],
  ["retries", "maxAttempts", (typo) => lib.retry(create, typo)],
  ["timeoutMs", "timeout", (typo) => lib.retry(create, typo)],
  ["faktor", "factor", (typo) => lib.exponentialBackoff(typo)],
  ...["Mutex", "KeyedMutex", "RWLock"].map((name) => ["maxWaiters", "maxWaiting", (typo) => new lib[name](typo)]),
  ["maxWaiters", "maxWaiting", (typo) => new lib.Semaphore(1, typo)],
  ["ordre", "order", (typo) => new lib.Limiter({ limit: 1, ...typo })],
  ...["aimd", "vegas"].map((name) => ["maximum", "max", (typo) => lib[name](typo)]),
  ["orderd", "ordered", (typo) => lib.concurrentMap([], create, { limit: 1, ...typo })],
  ...["Scope", "TaskGroup", "CancellableLifetime"].map((
    name,
  ) => ["abortSignal", "signal", (typo) => new lib[name](typo)]),
  ["onerror", "onError", (typo) => new lib.Transaction({ commit: create, rollback: create, ...typo })],
  ["timeOut", "timeout", (typo) => new lib.ResourceStore(typo)],
  ["maxMem", "maxMemory", (typo) => new lib.GarbageCollector(typo)],
  ["treshold", "threshold", (typo) => new lib.CircuitBreaker(typo)],
  ["TTL", "ttl", (typo) => new lib.RangeRouter({ lookup: create, ...typo })],
  ["selekt", "select", (typo) => new lib.Cluster({ pool: pool(), nodes: [], ...typo })],
  ["chek", "check", (typo) => grpcCluster({ client: create, nodes: [], perKey: 1, connectTimeout: 1, ...typo })],
  ["maxTotl", "maxTotal", (typo) => grpcPool({ client: create, channelOptions: {}, ...typo })],
  ["prefx", "prefix", (typo) => new DistributedLeases(typo)],
  ["oauth", "auth", (typo) => etcdStore({ endpoints: ["http://127.0.0.1:1"], ...typo })],
  ["signal", "signals", (typo) => closeOnExit(create, typo)],
  ["directory", "dir", (typo) => tempDir(typo)],
  ["graceMs", "grace", (typo) => spawn("true", [], { cwd: "/", stdio: "ignore", ...typo })],
  [
    "timeoutMs",
    "timeout",
    (typo) => tempDir().then((folder) => lockFile(folder.value, typo).finally(() => folder.release())),
  ],
];

it("an unknown option is warned of once, with a list of the valid ones", async () => {
  for (const [typo, meant, act] of TYPOS) {
    const warnings = await warningsOf(() => act({ [typo]: 1 }));
    assertEquals(warnings.length, 1, typo);
    const [, named, valid] = /"(\w+)" is unknown, and ignored\. The options are: (.*)\.$/.exec(warnings[0]);
    assertEquals([named, valid.split(", ").filter((name) => name === meant)], [typo, [meant]]);
  }
});

it("the warning of an unknown option lists every valid one, and guesses at none", async () => {
  assertEquals(await warningsOf(() => new lib.KeyedMutex({ timeout: 1 })), [
    'leasehold: create keyed mutex: the option "timeout" is unknown, and ignored. The options are: name, onError, maxWaiting.',
  ]);
});

it("an array as the key of a KeyedMutex is warned of once, and objects, arrays too, lock by identity", async () => {
  await using locks = new lib.KeyedMutex({ name: "accounts" });
  const isLockedInRun = (key) => locks.run(key, () => assertEquals(locks.tryAcquire(key), undefined));
  assertEquals(await warningsOf(() => isLockedInRun({})), []);
  const warnings = await warningsOf(() => isLockedInRun(["a", "b"]));
  assertEquals(warnings.map((text) => text.includes('"accounts": an array is one key')), [true]);
});

it("a factory's own fields and an acquire's options are not looked at, and known misspellings still throw", async () => {
  class Factory {
    host = "localhost";
    create = create;
  }
  assertEquals(await warningsOf(() => new lib.Pool(new Factory()).acquire({ timeoutMs: 1 })), []);
  assertThrows(() => new lib.Pool({ create, idleTimeoutMillis: 1 }), TypeError, "is called");
});
