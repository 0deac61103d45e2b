// Long queues of calls with no options, which skip some checks while nobody tracks leaks.
import { assert, assertEquals, assertIsError, assertRejects } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { ClosedError, Mutex, QueueFullError, Semaphore } from "../../mod.ts";
import { abortable, delay, flush, test, tick, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

const it = (title, body) => test(title, body, { leaks: false });
const upTo = (length) => Array.from({ length }, (_, n) => n);

for (const capacity of [1, 10]) {
  for (const [pace, work] of [["at once", (n) => n], ["slowly", (n) => delay(1 + n % 3, n)]]) {
    it(`2,000 runs, ${capacity} at a time, that end ${pace}, each get their own context and outcome`, async () => {
      await using lock = capacity === 1 ? new Mutex() : new Semaphore(capacity);
      const context = new AsyncLocalStorage();
      const started = [];
      const runs = upTo(2000).map((n) =>
        watch(context.run(n, () =>
          lock.run(() => {
            started.push(context.getStore());
            if (n % 7 === 0) throw n;
            return work(n);
          })))
      );
      await tick(6000);
      assertEquals(started, upTo(2000));
      assertEquals(
        runs,
        upTo(2000).map((n) => n % 7 ? { state: "fulfilled", value: n } : { state: "rejected", error: n }),
      );
    });
  }
}

it("a crowd is counted one by one, by stats, messages and maxWaiting", async () => {
  await using lock = new Semaphore(1, { maxWaiting: 100 });
  const held = await lock.acquire();
  const runs = upTo(100).map(() => lock.run(() => {}));
  await assertRejects(() => lock.run(() => {}), QueueFullError, "100 waiting");
  await assertRejects(() => lock.acquire(), QueueFullError, "100 waiting");
  held.release();
  await Promise.all(runs);
  const totals = { acquired: 101, waited: 100, timedOut: 0, aborted: 0, refused: 2 };
  assertEquals(lock.stats(), { max: 1, inUse: 0, waiting: 0, ...totals });
});

it("callers of every kind who are let in together go on in the order in which they came", async () => {
  await using lock = new Semaphore(1);
  const held = await lock.acquire();
  const order = [];
  const calls = upTo(500).map((n) => {
    if (n % 50 === 48) return lock.acquire().then((lease) => (order.push(n), lease.release()));
    return lock.run(() => order.push(n), n % 100 === 49 ? { purpose: "labelled" } : undefined);
  });
  lock.resize(1000);
  assertEquals([lock.waiting, lock.available], [0, 499]);
  await Promise.all(calls);
  assertEquals(order, upTo(500));
  held.release();
});

it("runs that are let in together start together, and ahead of a newcomer", async () => {
  await using lock = new Semaphore(100);
  const heavy = lock.run(() => {}, { weight: 100 });
  let started = 0;
  const seen = new Set();
  const runs = upTo(80).map(() => lock.run(() => (started++, queueMicrotask(() => seen.add(started)))));
  await heavy;
  await Promise.all([lock.run(() => assertEquals(started, 80)), ...runs]);
  assertEquals([...seen], [80]);
});

it("a close rejects its waiters in order, before it resolves", async () => {
  const lock = new Mutex();
  const held = await lock.acquire();
  const order = [];
  [undefined, {}, undefined].forEach((options, n) => lock.acquire(options).catch(() => order.push(n)));
  const closing = lock.close();
  held.release();
  await closing;
  assertEquals(order, [0, 1, 2]);
});

it("a crowd keeps to a capacity that shrinks while it is being served", async () => {
  await using lock = new Semaphore(10);
  for (const _ of upTo(200)) watch(lock.run(() => delay(10)));
  await tick(105);
  lock.resize(2);
  await tick(10);
  assertEquals([lock.stats().inUse, lock.waiting], [2, 88]);
  await tick(445);
});

it("a run in a crowd closes the semaphore: those let in still run, and the rest are refused", async () => {
  const lock = new Semaphore(3);
  const held = await lock.acquire({ weight: 3 });
  let closing, admitted;
  const runs = upTo(200).map((n) =>
    watch(lock.run(() => {
      if (n !== 60) return;
      admitted = 200 - lock.waiting;
      closing = watch(lock.close());
    }))
  );
  held.release();
  await flush();
  assert(admitted > 60 && admitted <= 63);
  assertEquals(runs.map(({ error }) => error?.name), upTo(200).map((n) => n < admitted ? undefined : "ClosedError"));
  assertEquals([closing.state, lock.waiting, lock.available], ["fulfilled", 0, 3]);
});

it("a close refuses a crowd without waiting for its slow holder", async () => {
  const lock = new Mutex();
  const runs = upTo(100).map(() => watch(lock.run(() => delay(10))));
  await tick(505);
  const closing = watch(lock.close());
  await flush();
  for (const { error } of runs.slice(51)) assertIsError(error, ClosedError);
  assertEquals([runs[50].state, closing.state], ["pending", "pending"]);
  await tick(5);
  assertEquals([runs[50].state, closing.state], ["fulfilled", "fulfilled"]);
});

modelTest(
  "Semaphore model, with crowds of runs: all start in order, within the capacity, and none is stranded",
  (a, b) => {
    let capacity = 1 + a % 12, count = 0, inside = 0, highest = capacity, closing;
    const lock = new Semaphore(capacity, { maxWaiting: b % 3 ? Infinity : 150 });
    const [calls, ends, aborts, started] = [[], [], [], []];
    const enter = (n) => {
      assert(n > (started.at(-1) ?? -1), `${n} started after ${started.at(-1)}`);
      started.push(n);
      assert(++inside <= highest);
    };
    const stay = (leave) =>
      new Promise((resolve, reject) => ends.push((fails) => (leave(), fails ? reject(0) : resolve())));
    const run = (slow) => {
      const n = count++;
      calls.push(watch(lock.run(() => (enter(n), slow ? stay(() => inside--) : void inside--))));
    };
    const steps = {
      crowd: (size, every) => upTo(2 * size).forEach((n) => run(n % (1 + every) === 0)),
      run: (n) => run(n % 2),
      acquire() {
        const [n, controller] = [count++, abortable()];
        aborts.push(controller);
        const hold = (lease) => (enter(n), stay(() => (inside--, lease.release())));
        calls.push(watch(lock.acquire({ signal: controller.signal }).then(hold)));
      },
      abort: (n) => takeFrom(aborts, n)?.abort(0),
      end: (n, fails) => takeFrom(ends, n)?.(fails % 4 === 0),
      endAll: () => ends.splice(0).forEach((end) => end(false)),
      resize(n) {
        if (!lock.closed) lock.resize(capacity = pick([1, 2, 5, 12, 100], n));
        highest = Math.max(highest, capacity);
      },
      close: (n) => void (n < 4 && (closing ??= watch(lock.close()))),
    };
    // A newcomer who finds room starts at once, ahead of those just let in. So newcomers wait for those to start.
    for (const name of ["crowd", "run", "acquire"]) {
      const step = steps[name];
      steps[name] = async (x, y) => {
        if (lock.available > 0) await flush();
        step(x, y);
        if (name === "acquire" && lock.waiting === 0) await flush();
      };
    }
    const check = (settled) => {
      assert(lock.waiting === 0 || lock.available === 0);
      if (!settled) return;
      const { inUse, waiting, acquired } = lock.stats();
      const pending = calls.filter(({ state }) => state === "pending").length;
      assertEquals([inUse, waiting, acquired], [inside, pending - inside, started.length]);
      highest = Math.max(capacity, inside);
    };
    const finish = async () => {
      await flush();
      while (ends.length > 0) {
        steps.endAll();
        await flush();
        check(true);
      }
      await lock.close();
      for (const { error } of calls) {
        if (error) {
          assert(error instanceof ClosedError || error instanceof QueueFullError, error);
        }
      }
    };
    return { steps, check, finish };
  },
);
