import FakeTimers from "@sinonjs/fake-timers";
import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { it } from "node:test";
import { ClosedError, LeaseLostError, ReleasedError, TimeoutError } from "../../mod.ts";
import { DistributedLeases, etcdStore, memoryStore, redisStore } from "../../src/distributed/mod.ts";
import { runScript } from "../support/child.ts";
import { abortable, delay, flush, never, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";
import { CONFORMANCE } from "./conformance.ts";

const DOWN = new Error("connection refused");

for (const [title, body] of Object.entries(CONFORMANCE)) {
  test(`memoryStore ${title}`, () => body({ store: memoryStore(), ttl: 100, wait: tick }));
}

/** A client of a shared store, over a link whose `faults` a test can set by method. */
function client(shared = memoryStore(), ttl = 300) {
  const [faults, sent, errors] = [{}, [], []];
  const link = (method) => (argument) => {
    sent.push(method);
    return (faults[method] ?? faults.all ?? ((send) => send()))(() => shared[method](argument));
  };
  const store = Object.fromEntries(Object.keys(shared).map((method) => [method, link(method)]));
  const leases = new DistributedLeases({ store, ttl, onError: (error) => errors.push(error) });
  return { shared, faults, sent, errors, leases };
}

const slowReply = (ms) => (send) => send().then((reply) => delay(ms, reply));

test("a lease renews itself, and local waiters follow in order as soon as it is released", async () => {
  const { leases } = client();
  const lease = await leases.acquire("lock", { purpose: "backup" });
  const order = [];
  const waiters = [1, 2, 3].map((n) => leases.run("lock", () => order.push(n)));
  const late = watch(leases.acquire("lock", { timeout: 3000 }));
  await tick(3000);
  assertIsError(late.error, TimeoutError, "1 of 1 in use (backup), 3 waiting");
  assertEquals([lease.value, lease.signal.aborted, await leases.tryAcquire("lock")], [1, false, undefined]);
  await Promise.all([lease.release(), lease.release(), ...waiters]);
  assertEquals([order, lease.released], [[1, 2, 3], true]);
  assertThrows(() => lease.value, ReleasedError);
});

test("tryAcquire and a timeout of 0 ask the store, but do not wait for a holder", async () => {
  await using leases = new DistributedLeases();
  const tries = await Promise.all([1, 2, 3].map(() => leases.tryAcquire("pair", { limit: 2 })));
  assertEquals(tries.map((lease) => lease?.value), [1, 2, undefined]);
  await assertRejects(() => leases.acquire("pair", { limit: 2, timeout: 0 }), TimeoutError, "2 of 2 in use");
  for (const lease of tries) await lease?.release();
  assertEquals(await leases.run("pair", ({ value }) => value, { timeout: 0 }), 1);
});

test("a thousand waiters ask the store a few times a second between them", async () => {
  const holder = client();
  const { leases, sent } = client(holder.shared);
  await using _held = await holder.leases.acquire("lock");
  const { signal } = abortable();
  const waiters = Array.from({ length: 1000 }, () => watch(leases.acquire("lock", { signal })));
  await tick(10_000);
  assert(sent.length > 25 && sent.length < 60, `${sent.length} requests`);
  await leases.close();
  assertIsError(waiters[999].error, ClosedError);
});

test("a holder is cut off past its TTL: it is told first, and never disturbs the one who takes over", async () => {
  const first = client();
  const second = client(first.shared);
  const old = await first.leases.acquire("lock");
  const { signal } = old;
  first.faults.renew = (send) => delay(1000).then(send);
  const taking = watch(second.leases.acquire("lock").then((lease) => (assert(signal.aborted), lease)));
  await tick(2000);
  assertIsError(signal.reason, LeaseLostError, "not renewed within 300 ms");
  await old.release();
  assert(taking.value.token > old.token);
  assertEquals((await first.leases.holders("lock")).map(({ token }) => token), [taking.value.token]);
  await taking.value.release();
});

test("a holder that resumes from a pause sees the loss before any timer has run", async () => {
  await using lease = await client().leases.acquire("lock");
  const released = await client().leases.acquire("lock");
  const { now } = performance;
  performance.now = () => now.call(performance) + 300;
  const { aborted } = lease.signal;
  released.release();
  performance.now = now;
  assert(aborted && released.signal.aborted);
});

test("the store goes silent: the signal aborts by the deadline counted from the last good request", async () => {
  const { leases, faults } = client();
  const lease = await leases.acquire("lock");
  const { signal } = lease;
  faults.renew = slowReply(90);
  await tick(190);
  faults.renew = never;
  await tick(180);
  assert(!signal.aborted);
  await tick(29);
  assertIsError(signal.reason, LeaseLostError);
  await lease.release();
});

test("a renewal that fails or hangs is tried again, and one that is refused ends the lease at once", async () => {
  const { leases, faults, errors } = client();
  const running = watch(leases.run("lock", async (lease) => {
    for (const fault of [throwing(DOWN), never]) {
      faults.renew = (send) => (delete faults.renew, fault(send));
      await delay(600);
    }
    assertEquals([lease.signal.aborted, errors.map(({ cause }) => cause)], [false, [DOWN]]);
    faults.renew = () => false;
    await delay(100);
  }));
  await tick(1300);
  assertIsError(running.error, LeaseLostError, "no longer has it");
});

test("a grant whose reply is late or lost gives no lease, and its slot is given back", async () => {
  for (const fault of [slowReply(290), slowReply(400), (send) => send().then(throwing(DOWN))]) {
    const { leases, faults, sent } = client();
    faults.claim = fault;
    const acquiring = watch(leases.acquire("lock"));
    await tick(299);
    assertEquals((await leases.holders("lock")).length, acquiring.state === "pending" ? 1 : 0);
    await tick(101);
    assert(acquiring.error instanceof TimeoutError || acquiring.error.cause === DOWN);
    assert(sent.includes("release"));
  }
});

test("a grant that comes after a renewal was due is renewed at once, and kept", async () => {
  const { leases, faults, sent } = client();
  faults.claim = slowReply(250);
  const acquiring = watch(leases.acquire("lock"));
  await tick(251);
  assertEquals(sent, ["claim", "renew"]);
  await tick(1000);
  assert(!acquiring.value.signal.aborted);
  await acquiring.value.release();
});

test("a release that is not answered times out after a TTL, with no renewal meanwhile", async () => {
  const { leases, faults, sent } = client();
  faults.release = slowReply(400);
  const lease = await leases.acquire("lock");
  await tick(50);
  const [releasing, closing] = [watch(lease.release()), watch(leases.close())];
  await tick(299);
  assertEquals([releasing.state, closing.state], ["pending", "pending"]);
  await tick(1);
  assertIsError(releasing.error, TimeoutError, 'Cannot release "lock"');
  assertEquals([closing.state, sent, lease.signal.aborted], ["fulfilled", ["claim", "release"], false]);
  await tick(100);
});

for (const method of ["claim", "release"]) {
  it(`a ${method} that hangs times out when only the timers are fake, and not the clock`, async () => {
    const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout"] });
    try {
      const { leases, faults } = client(memoryStore(), 60_000);
      faults[method] = never;
      let error;
      leases.acquire("lock").then((lease) => lease.release()).catch((reason) => error = reason);
      await clock.tickAsync(61_000);
      assertIsError(error, TimeoutError, "an answer from the store");
    } finally {
      clock.uninstall();
    }
  });

  it(`a ${method} that is out keeps the process alive, and a held lease does not`, async () => {
    const { status, stdout } = await runScript("tests/distributed/liveness_script.ts", method);
    assertEquals([status, stdout], [0, "TimeoutError\n"]);
  });
}

test("a name that fell out of use is asked about afresh", async () => {
  const { leases, faults, shared } = client();
  await using _held = await client(shared).leases.acquire("lock");
  assertEquals(await leases.tryAcquire("lock"), undefined);
  faults.claim = throwing(DOWN);
  await assertRejects(() => leases.acquire("lock"), Error, DOWN.message);
  faults.claim = slowReply(20);
  const waiting = watch(leases.acquire("lock", { timeout: 10 }));
  await tick(20);
  assertIsError(waiting.error, TimeoutError, "the store has not answered");
  assertEquals(waiting.error.cause, undefined);
});

test("a name that is in use again keeps its one line while others come and go", async () => {
  const { leases, sent } = client();
  await leases.run("lock", () => {});
  const held = await leases.acquire("lock");
  const order = [];
  const wait = (n) => watch(leases.run("lock", () => order.push(n)));
  wait(1);
  await leases.run("other", () => {});
  sent.length = 0;
  wait(2);
  assertEquals(sent, []);
  await held.release();
  await flush();
  assertEquals(order, [1, 2]);
});

test("a grant for a caller who has left is given back before close ends", async () => {
  const { leases, faults } = client();
  faults.claim = slowReply(10);
  const stop = abortable();
  const acquiring = watch(leases.acquire("lock", stop));
  stop.abort("stop");
  await Promise.all([leases.close(), tick(10)]);
  assertEquals([acquiring.error, await leases.holders("lock")], ["stop", []]);
});

test("a renewal in flight during release is no report of loss", async () => {
  const { leases, faults, errors } = client();
  faults.renew = (send) => delay(50).then(send);
  const lease = await leases.acquire("lock");
  await tick(110);
  await lease.release();
  await tick(1000);
  assertEquals([lease.signal.aborted, errors, await leases.holders("lock")], [false, [], []]);
});

test("an unreachable store is an error with the cause, though a waiter rides out a short outage", async () => {
  const holder = client(undefined, 5000);
  const { leases, faults, errors } = client(holder.shared, 1000);
  const [held, own] = [await holder.leases.acquire("lock"), await leases.acquire("own")];
  const waiting = watch(leases.acquire("lock"));
  await flush();
  faults.all = throwing(DOWN);
  for (const call of [() => leases.acquire("other"), () => leases.holders("lock"), () => own.release()]) {
    assertEquals((await assertRejects(call, Error, "connection refused")).cause, DOWN);
  }
  await tick(900);
  assertEquals(waiting.state, "pending");
  await tick(500);
  assertEquals(waiting.error.cause, DOWN);
  Object.assign(faults, { all: undefined, release: never });
  const done = watch(leases.run("other", () => "done"));
  await tick(1000);
  assertIsError(errors.pop(), TimeoutError, "Cannot release");
  assertEquals(done.value, "done");
  await held.release();
});

test("tryAcquire says that a lock is taken only if the store has just said so", async () => {
  const holder = client();
  const { leases, faults } = client(holder.shared);
  const held = await holder.leases.acquire("lock");
  assertEquals(await leases.tryAcquire("lock"), undefined);
  held.release();
  await (await leases.tryAcquire("lock")).release();
  faults.all = throwing(DOWN);
  for (let i = 0; i < 3; i++) await assertRejects(() => leases.tryAcquire("lock"), Error, "connection refused");
});

test("trouble with a request whose caller has left is reported, and fails nobody else", async () => {
  const { leases, faults, errors } = client();
  faults.claim = () => (delete faults.claim, never());
  watch(leases.acquire("lock", { timeout: 10 }));
  await tick(200);
  const later = watch(leases.run("lock", () => "done"));
  await tick(100);
  assertEquals([later.value, errors.splice(0).map(({ name }) => name)], ["done", ["TimeoutError"]]);
  Object.assign(faults, { claim: slowReply(20), release: throwing(DOWN) });
  watch(leases.acquire("lock", { timeout: 10 }));
  await tick(20);
  assertIsError(errors.pop(), Error, "Cannot release");
});

test("waiters ride out a failure that follows a grant", async () => {
  const { leases, faults, errors } = client();
  const held = await leases.acquire("lock");
  const waiters = [1, 2].map(() => watch(leases.run("lock", () => void (faults.claim = fail))));
  const fail = () => (delete faults.claim, Promise.reject(DOWN));
  await flush();
  await held.release();
  await tick(100);
  assertEquals(waiters.map(({ state }) => state), ["fulfilled", "fulfilled"]);
  assertEquals(errors.map(({ cause }) => cause), [DOWN]);
});

test("a grant that is on its way back refuses nobody", async () => {
  const { leases, faults } = client();
  Object.assign(faults, { claim: slowReply(10), release: (send) => delay(20).then(send) });
  watch(leases.acquire("lock", { timeout: 5 }));
  await tick(5);
  const trying = watch(leases.tryAcquire("lock"));
  await tick(40);
  assertEquals([trying.state, trying.value?.value], ["fulfilled", 1]);
  const holders = await leases.holders("lock");
  assertEquals(holders.map(({ token }) => token), [trying.value.token]);
  await Promise.all([trying.value.release(), tick(20)]);
});

test("run rejects with LeaseLostError when its function only echoes the abort", async () => {
  const { leases, faults } = client();
  faults.renew = () => false;
  const echo = ({ signal }) => untilAborted(signal).catch((cause) => Promise.reject(new Error("aborted", { cause })));
  const running = watch(leases.run("lock", echo));
  await tick(100);
  assertIsError(running.error, LeaseLostError);
});

test("etcdStore gets past an endpoint that hangs during the login", async () => {
  const answer = (url) => Response.json(url.endsWith("authenticate") ? { token: "t" } : {});
  const fetch = (url, { signal }) => url.includes("hung") ? untilAborted(signal) : Promise.resolve(answer(url));
  const store = etcdStore({
    endpoints: ["http://hung.invalid", "http://well.invalid"],
    auth: { name: "a", password: "b" },
    fetch,
  });
  const holders = store.holders("key");
  await tick(2000);
  assertEquals(await holders, []);
});

test("a reply that makes no sense is an error for the caller, and never a grant", async () => {
  for (const reply of [0, 1, -1, "1", true, null]) {
    await using leases = new DistributedLeases({ store: redisStore(() => Promise.resolve(reply)) });
    await assertRejects(() => leases.tryAcquire("lock"), Error, "Cannot read the reply of Redis");
  }
  for (const reply of [null, { limit: 1 }, { limit: 1, holders: [null] }]) {
    const { leases, faults } = client();
    faults.claim = () => Promise.resolve(reply);
    assertIsError((await assertRejects(() => leases.acquire("lock", { timeout: 0 }))).cause, TypeError);
    await leases.close();
  }
});

test("bad input is refused before the store is asked", async () => {
  const { leases, sent } = client();
  await assertRejects(() => leases.acquire("x".repeat(1025)), RangeError, "at most 1024 characters");
  await assertRejects(() => leases.acquire("x", { purpose: "x".repeat(1025) }), RangeError, '"purpose"');
  await assertRejects(() => leases.tryAcquire("x", { limit: 0 }), RangeError, '"limit"');
  await assertRejects(() => leases.holders(7), TypeError, '"name"');
  assertEquals(sent, []);
  assertThrows(() => new DistributedLeases({ ttl: Infinity }), RangeError, '"ttl"');
  assertThrows(() => new DistributedLeases({ store: {} }), TypeError, '"store"');
  assertThrows(() => redisStore({}), TypeError, '"send"');
  assertThrows(() => etcdStore({ endpoints: ["localhost:2379"] }), TypeError, '"endpoints"');
  assertThrows(() => etcdStore({ endpoints: ["http://a"], auth: "root" }), TypeError, '"auth"');
});

modelTest("DistributedLeases model: over bad links, no slot has two holders who trust it, and tokens grow", (a) => {
  const [limit, shared] = [1 + a % 2, memoryStore()];
  const clients = [client(shared, 100), client(shared, 100)];
  const [held, stops, violations] = [[], [], []];
  const newest = new Map();
  const FAULTS = [undefined, undefined, slowReply(20), slowReply(120), (send) => delay(70).then(send), never];
  FAULTS.push(throwing(DOWN), (send) => send().then(throwing(DOWN)));
  const acquire = (a, b) => {
    const options = { limit, signal: stops[stops.push(abortable()) - 1].signal, timeout: b % 3 ? Infinity : b };
    watch(
      pick(clients, a).leases[a > 50 ? "tryAcquire" : "acquire"]("name", options).then((lease) => {
        if (!lease) return;
        const { value: slot, token, signal } = lease;
        if (held.some((other) => other.slot === slot && !other.signal.aborted)) violations.push("two holders");
        if (token <= newest.get(slot)) violations.push("a token went back");
        newest.set(slot, token);
        held.push({ lease, slot, signal });
      }),
    );
  };
  const release = (a) => void watch(takeFrom(held, a)?.lease.release() ?? Promise.resolve());
  return {
    steps: {
      acquire,
      acquireMore: acquire,
      release,
      abort: (a) => pick(stops, a)?.abort(),
      fault: (a, b) => void (pick(clients, a).faults[pick(["claim", "renew", "release"], a)] = pick(FAULTS, b)),
      tick: (a) => tick(a * 2),
    },
    check: () => assertEquals(violations, []),
    async finish() {
      const closing = clients.map(({ leases }) => watch(leases.close()));
      await flush();
      while (held.length > 0) release(0);
      await tick(1000);
      assertEquals([closing.map(({ state }) => state), await shared.holders("leasehold/name")], [[
        "fulfilled",
        "fulfilled",
      ], []]);
    },
  };
}, 100);

test("a claim that hangs, and whose caller has left, holds up neither the next waiter nor for long one who tries", async () => {
  for (const [verb, wait] of [["acquire", 0], ["tryAcquire", 90]]) {
    const { leases, faults } = client(undefined, 60_000);
    faults.claim = () => (delete faults.claim, never());
    const first = watch(leases.acquire("lock", { timeout: 10 }));
    await tick(10);
    assertIsError(first.error, TimeoutError, "the store has not answered");
    const next = watch(leases[verb]("lock"));
    await tick(wait);
    assertEquals([verb, next.state, next.value?.value], [verb, "fulfilled", 1]);
    await next.value.release();
    await tick(60_000);
    assertEquals(await leases.holders("lock"), []);
  }
});
