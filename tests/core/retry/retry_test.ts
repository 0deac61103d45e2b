import { assert, assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { assertSpyCalls, spy } from "@std/testing/mock";
import { exponentialBackoff, retry, TimeoutError, withTimeout } from "../../../mod.ts";
import {
  abortable,
  delay,
  flush,
  never,
  takeLogged,
  test,
  throwing,
  tick,
  untilAborted,
  watch,
} from "../../support/harness.ts";

const boom = new Error("boom");

test("retry makes three attempts, spaced out, and rejects with the last error", async () => {
  const times = [];
  const result = watch(retry(({ attempt }) => {
    times.push(performance.now());
    throw new Error(`no ${attempt}`);
  }));
  await tick(1000);
  assertIsError(result.error, Error, "no 3");
  assert(times[1] >= 80 && times[1] <= 120 && times[2] - times[1] >= 160 && times[2] - times[1] <= 240);
});

test("retry stops at an error that is not retriable", async () => {
  const fn = spy(throwing(boom));
  assertStrictEquals(await assertRejects(() => retry(fn, { isRetriable: () => false })), boom);
  assertSpyCalls(fn, 1);
});

test("retry does not take an async or failing isRetriable, or a bad pause, for a yes", async () => {
  for (
    const options of [{ isRetriable: () => Promise.resolve(false) }, { isRetriable: throwing("x") }, {
      backoff: () => NaN,
    }]
  ) {
    const fn = spy(throwing(boom));
    assertStrictEquals(await assertRejects(() => retry(fn, options)), boom);
    assertSpyCalls(fn, 1);
    assertEquals(takeLogged().length, 1);
  }
});

for (
  const [when, work, calls] of [["before an attempt", never, 0], ["during one", never, 1], [
    "during the pause",
    throwing(boom),
    1,
  ]]
) {
  for (const timeout of [undefined, 60_000]) {
    test(`retry: an abort ${when} rejects promptly, with no further attempt (timeout ${timeout})`, async () => {
      const controller = abortable();
      const fn = spy(work);
      if (calls === 0) controller.abort("stop");
      const result = watch(retry(fn, { signal: controller.signal, timeout }));
      await flush();
      controller.abort("stop");
      await flush();
      assertEquals(result.error, "stop");
      assertSpyCalls(fn, calls);
    });
  }
}

test("retry: attemptTimeout aborts one attempt, and the next goes ahead", async () => {
  const fn = spy(({ attempt, signal }) => attempt === 1 ? untilAborted(signal) : "done");
  const result = watch(retry(fn, { attemptTimeout: 50, backoff: () => 10 }));
  await tick(60);
  assertEquals(result.value, "done");
  assertEquals(fn.calls.map(({ args }) => args[0].signal.aborted), [true, false]);
});

test("retry: timeout covers the pauses, and its cause is the last failure", async () => {
  const result = watch(retry(throwing(boom), { maxAttempts: Infinity, backoff: () => 30, timeout: 100 }));
  await tick(100);
  assertIsError(result.error, TimeoutError, "within 100 ms: gave up at attempt 4");
  assertStrictEquals(result.error.cause, boom);
});

test("retry and withTimeout reject bad arguments, and call nothing", async () => {
  const fn = spy();
  await assertRejects(
    () => retry(fn, { maxAttempts: 0 }),
    RangeError,
    '"maxAttempts" must be a positive integer, got 0',
  );
  await assertRejects(() => retry(fn, { timeout: NaN }), RangeError, '"timeout"');
  await assertRejects(() => retry(fn, { timeout: "5" }), TypeError, 'got "5"');
  await assertRejects(() => retry(fn, { signal: new AbortController() }), TypeError, "got [object AbortController]");
  await assertRejects(() => retry(fn, abortable().signal), TypeError, "an object of options");
  await assertRejects(() => retry(fn, { backoff: 500 }), TypeError, '"backoff" must be a function');
  await assertRejects(() => retry(Object.create(null)), TypeError, '"fn"');
  await assertRejects(() => withTimeout(-1, fn), RangeError, "got -1");
  await assertRejects(() => withTimeout(5, fn, { signal: AbortSignal.abort(boom) }), Error, "boom");
  assertSpyCalls(fn, 0);
});

test("exponentialBackoff grows to max, jitters both ways, and never gives NaN", () => {
  const exact = exponentialBackoff({ jitter: 0 });
  assertEquals([1, 2, 3, 7, 5000].map((n) => exact(n)), [100, 200, 400, 5000, 5000]);
  assertEquals(exponentialBackoff({ initial: 0 })(5000), 0);
  const pauses = Array.from({ length: 500 }, () => exponentialBackoff()(99));
  assert(pauses.every((n) => n >= 4000 && n <= 6000) && pauses.some((n) => n < 5000) && pauses.some((n) => n > 5000));
  for (const bad of [{ initial: -1 }, { max: NaN }, { factor: 0.5 }, { jitter: 2 }]) {
    assertThrows(() => exponentialBackoff(bad), RangeError, Object.keys(bad)[0]);
  }
});

test("withTimeout passes on the outcome, and leaves its signal alone", async () => {
  const fn = spy(() => Promise.resolve(1));
  assertEquals(await withTimeout(100, fn, { signal: abortable().signal }), 1);
  assertEquals(fn.calls[0].args[0].aborted, false);
  await assertRejects(() => withTimeout(Infinity, throwing(boom)), Error, "boom");
});

test("withTimeout honours a timeout beyond 32 bits", async () => {
  const result = watch(withTimeout(2 ** 32, untilAborted));
  await tick(2 ** 32 - 1);
  assertEquals(result.state, "pending");
  await tick(1);
  assertIsError(result.error, TimeoutError);
});

test("withTimeout reports a late failure, even if onError fails too", async () => {
  const late = () => delay(20).then(throwing(boom));
  const onError = spy();
  watch(withTimeout(10, late, { onError }));
  watch(withTimeout(10, late, { onError: () => Promise.reject("worse") }));
  await tick(20);
  assertEquals(onError.calls.map(({ args }) => args), [[boom]]);
  assertEquals(takeLogged(), [boom, "worse"]);
});

test("withTimeout notices an abort made by fn itself", async () => {
  const controller = abortable();
  const fn = () => (controller.abort(boom), never());
  await assertRejects(() => withTimeout(10, fn, { signal: controller.signal }), Error, "boom");
});

test("onRetry hears of each failure that is tried again, and its own failure is only reported", async () => {
  const events = [];
  const onRetry = (event) => (events.push(event), Promise.reject("listener"));
  const result = watch(
    retry(({ attempt }) => Promise.reject(`failure ${attempt}`), { backoff: (n) => 10 * n, onRetry }),
  );
  await tick(30);
  assertEquals(events, [{ attempt: 1, error: "failure 1", delay: 10 }, { attempt: 2, error: "failure 2", delay: 20 }]);
  assertEquals([result.error, takeLogged()], ["failure 3", ["listener", "listener"]]);
});
