import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { ClosedError, Limiter, Mutex, QueueFullError, RWLock, Semaphore, TimeoutError } from "../../mod.ts";
import { abortable, delay, flush, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

const states = (calls) => calls.map(({ state }) => state);

function asWriter(lock) {
  return Object.assign(lock, { acquire: lock.write, tryAcquire: lock.tryWrite });
}

const ONE_AT_A_TIME = {
  Semaphore: (options) => new Semaphore(1, options),
  Mutex: (options) => new Mutex(options),
  RWLock: (options) => asWriter(new RWLock(options)),
  Limiter: (options) => new Limiter({ limit: 1, ...options }),
};

// Calls without options take a shorter way while nobody tracks leaks, so both are tested.
for (const [name, make] of Object.entries(ONE_AT_A_TIME)) {
  for (const leaks of [true, false]) {
    const kind = leaks ? `${name}, tracked` : name;
    const it = (title, body) => test(title, body, { leaks });
    it(`${kind}: a holder releases twice with two waiting, and only one enters`, async () => {
      await using lock = make();
      const held = await lock.acquire();
      const calls = [watch(lock.acquire()), watch(lock.acquire())];
      held.release();
      held[Symbol.dispose]();
      assertEquals(lock.tryAcquire(), undefined);
      await flush();
      assertEquals(states(calls), ["fulfilled", "pending"]);
      calls[0].value.release();
      await flush();
      calls[1].value.release();
    });

    it(`${kind}: a full backlog refuses at once, and a timeout names the holder`, async () => {
      await using lock = make({ name: "db", maxWaiting: 1 });
      using _held = lock.tryAcquire({ purpose: "export" });
      const waiting = watch(lock.acquire({ timeout: 50 }));
      await assertRejects(() => lock.acquire(), QueueFullError, `(export), 1 waiting, and "maxWaiting" is 1`);
      await tick(50);
      assertIsError(waiting.error, TimeoutError, '"db" within 50 ms: 1 ');
      await assertRejects(() => lock.acquire({ timeout: 0 }), TimeoutError, "(export)");
    });

    it(`${kind}: close rejects waiters and newcomers, and waits for the holder`, async () => {
      const lock = make();
      const held = await lock.acquire();
      const [waiting, closing] = [watch(lock.acquire({ signal: abortable().signal })), watch(lock.close())];
      await assertRejects(() => lock.acquire(), ClosedError);
      assertThrows(() => lock.tryAcquire(), ClosedError);
      await assertRejects(() => Promise.all([lock.close({ timeout: 5 }), tick(5)]), TimeoutError, "0 waiting");
      assertIsError(waiting.error, ClosedError);
      assertEquals([closing.state, lock.closed], ["pending", true]);
      held.release();
    });

    it(`${kind}: bad options are refused, and take nothing`, async () => {
      assertThrows(() => make({ maxWaiting: -1 }), RangeError, '"maxWaiting"');
      await using lock = make();
      await assertRejects(() => lock.acquire({ timeout: NaN }), RangeError, '"timeout"');
      await assertRejects(() => lock.acquire(null), TypeError, '"options"');
      assertEquals(await lock.acquire({ signal: AbortSignal.abort("stop") }).catch((reason) => reason), "stop");
      assertThrows(() => lock.tryAcquire({ purpose: 1 }), TypeError, '"purpose"');
      lock.tryAcquire().release();
    });

    if (name === "RWLock") continue;
    it(`${kind}: run releases however fn ends, and calls it in the caller's async context`, async () => {
      await using lock = make();
      const context = new AsyncLocalStorage();
      await assertRejects(() => lock.run(throwing(new SyntaxError())), SyntaxError);
      assertEquals(await lock.run(() => Object.assign(Promise.resolve(1), { then: throwing(new SyntaxError()) })), 1);
      await assertRejects(() => lock.run("work"), TypeError, '"fn"');
      const options = (n) => n === 3 ? { purpose: "read" } : undefined;
      const runs = [1, 2, 3, 4].map((n) => context.run(n, () => lock.run(() => context.getStore(), options(n))));
      assertEquals(await Promise.all(runs), [1, 2, 3, 4]);
    });

    it(`${kind}: queued runs go one at a time, past a failure, until a full backlog or a close refuses them`, async () => {
      const lock = make({ maxWaiting: 3 });
      const runs = [10, 0, 10, 10, 10].map((ms) => watch(lock.run(ms ? () => delay(ms) : throwing(new SyntaxError()))));
      await tick(10);
      assertEquals(states(runs), ["fulfilled", "rejected", "pending", "pending", "rejected"]);
      const closing = watch(lock.close());
      await assertRejects(() => lock.run(() => {}), ClosedError);
      await tick(9);
      assertEquals(closing.state, "pending");
      await tick(1);
      assertEquals(runs.map(({ error }) => error?.name), [
        undefined,
        "SyntaxError",
        undefined,
        "ClosedError",
        "QueueFullError",
      ]);
    });
  }
}

test("Mutex says whether it is locked", () => {
  const mutex = new Mutex();
  const lease = mutex.tryAcquire();
  assert(mutex.locked);
  lease.release();
  assert(!mutex.locked);
});

test("a heavy waiter holds back light ones, and when it aborts those that fit enter at once", async () => {
  await using semaphore = new Semaphore(4);
  using _held = await semaphore.acquire({ weight: 2 });
  const stop = abortable();
  const calls = [{ weight: 4, signal: stop.signal }, {}, {}, { timeout: 9 }].map((o) => watch(semaphore.acquire(o)));
  assertEquals([semaphore.available, semaphore.waiting, semaphore.tryAcquire()], [2, 4, undefined]);
  stop.abort();
  await flush();
  assertEquals(states(calls), ["rejected", "fulfilled", "fulfilled", "pending"]);
  await tick(9);
  const totals = { acquired: 3, waited: 4, timedOut: 1, aborted: 1, refused: 0 };
  assertEquals(semaphore.stats(), { max: 4, inUse: 4, waiting: 0, ...totals });
  for (const { value } of calls) value?.release();
});

test("a weight that can never fit is a RangeError, also when a resize makes it so", async () => {
  await using semaphore = new Semaphore(4);
  await assertRejects(() => semaphore.acquire({ weight: 5 }), RangeError, "at most the capacity (4), got 5");
  await assertRejects(() => semaphore.run(() => {}, { weight: 0.5 }), RangeError, '"weight"');
  assertThrows(() => semaphore.tryAcquire({ weight: 5 }), RangeError);
  assertThrows(() => semaphore.resize(0), RangeError, '"capacity"');
  assertThrows(() => new Semaphore("3"), TypeError, '"capacity"');
  using _held = await semaphore.acquire();
  const [heavy, light] = [4, 2].map((weight) => watch(semaphore.acquire({ weight })));
  semaphore.resize(3);
  await flush();
  assertIsError(heavy.error, RangeError, "(3), got 4");
  semaphore.resize(1);
  assertEquals(semaphore.available, 0);
  light.value.release();
});

test("RWLock: readers share, a queued writer stops new ones, and its abort lets them in at once", async () => {
  await using lock = new RWLock();
  using _one = await lock.read();
  using _two = lock.tryRead();
  const stop = abortable();
  const calls = [lock.write({ signal: stop.signal }), lock.read(), lock.read()].map(watch);
  await assertRejects(() => lock.read({ timeout: 0 }), TimeoutError, "2 reading, 3 waiting");
  assertEquals([lock.tryRead(), lock.tryWrite()], [undefined, undefined]);
  stop.abort();
  await flush();
  assertEquals(states(calls), ["rejected", "fulfilled", "fulfilled"]);
  for (const { value } of calls) value?.release();
});

// The reference is a plain array, served from its head.
function fifoModel({ lock, capacity, weightOf, acquire, tryAcquire, resize }) {
  const [calls, held, queue] = [[], [], []];
  let closed = false;
  const fits = (weight) => held.reduce((sum, call) => sum + call.weight, weight) <= capacity;
  const leave = (call, expected) => takeFrom(queue, queue.indexOf(call)).expected = expected;
  const serve = () => {
    for (let head; (head = queue[0]) && fits(head.weight); held.push(head)) leave(head, "fulfilled");
  };
  const reject = (doomed) => {
    for (const call of queue.filter(doomed)) leave(call, "rejected");
    serve();
  };
  const join = (a, b) => {
    const [weight, stop, timeout] = [weightOf(a), abortable(), b % 3 ? Infinity : b];
    const call = { weight, stop, due: performance.now() + timeout, expected: "pending" };
    call.seen = watch(acquire(weight, { signal: stop.signal, timeout }));
    calls.push(call);
    queue.push(call);
    reject((other) => closed || other.weight > capacity);
    reject((other) => other.due <= performance.now());
  };
  const release = async (a) => {
    await flush();
    takeFrom(held, a)?.seen.value.release();
    serve();
  };
  return {
    steps: {
      join,
      joinMore: join,
      release,
      releaseAgain: (a) => [pick(calls, a)].filter((call) => !held.includes(call))[0]?.seen.value?.release(),
      abort(a) {
        pick(calls, a)?.stop.abort();
        reject((call) => call.stop.signal.aborted);
      },
      try(a) {
        if (closed || weightOf(a) > capacity) return;
        const lease = tryAcquire(weightOf(a));
        assertEquals(!!lease, queue.length === 0 && fits(weightOf(a)));
        lease?.release();
      },
      async tick(a) {
        await tick(a % 20);
        for (let late; (late = queue.toSorted((x, y) => x.due - y.due)[0])?.due <= performance.now();) {
          reject((call) => call === late);
        }
      },
      rare(a) {
        if (a < 6) watch((closed = true, lock.close()));
        else if (resize && !closed) resize(capacity = 1 + a % 5);
        reject((call) => closed || call.weight > capacity);
      },
    },
    check(settled) {
      if (settled) assertEquals(calls.map(({ seen }) => seen.state), calls.map(({ expected }) => expected));
    },
    async finish() {
      while (held.length > 0) await release(0);
      await lock.close();
    },
  };
}

modelTest("Semaphore model: it grants exactly what a first-come queue would", (a) => {
  const lock = new Semaphore(1 + a % 5);
  return fifoModel({
    lock,
    capacity: 1 + a % 5,
    weightOf: (n) => 1 + n % 3,
    acquire: (weight, options) => lock.acquire({ weight, ...options }),
    tryAcquire: (weight) => lock.tryAcquire({ weight }),
    resize: (capacity) => lock.resize(capacity),
  });
});

modelTest("RWLock model: a writer is alone, and neither side starves", () => {
  const lock = new RWLock();
  return fifoModel({
    lock,
    capacity: 1000,
    weightOf: (n) => n % 3 ? 1 : 1000,
    acquire: (weight, options) => weight > 1 ? lock.write(options) : lock.read(options),
    tryAcquire: (weight) => weight > 1 ? lock.tryWrite() : lock.tryRead(),
  });
});

for (const kind of ["Mutex", "Limiter"]) {
  modelTest(`${kind} model: one holder, in order of arrival`, () => {
    const lock = ONE_AT_A_TIME[kind]();
    const verbs = { acquire: (_, options) => lock.acquire(options), tryAcquire: () => lock.tryAcquire() };
    return fifoModel({ lock, capacity: 1, weightOf: () => 1, ...verbs });
  }, 30);
}
