import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { CircuitBreaker, CircuitOpenError, retry } from "../../../mod.ts";
import { delay, takeLogged, test, throwing, tick, watch } from "../../support/harness.ts";
import { modelTest, pick, takeFrom } from "../../support/model.ts";

const DOWN = new Error("down");

async function cooledDown(options) {
  const breaker = new CircuitBreaker({ threshold: 1, cooldown: 100, ...options });
  breaker.tryAcquire().fail(DOWN);
  await tick(100);
  return breaker;
}

test("failures in a row open the circuit, and a refusal says why and for how long", async () => {
  const changes = [];
  const breaker = new CircuitBreaker({ name: "bank", threshold: 2, onStateChange: (state) => changes.push(state) });
  for (const fn of [throwing(DOWN), () => {}, throwing(DOWN)]) await breaker.run(fn).catch(() => {});
  assertEquals(breaker.state, "closed");
  await assertRejects(() => breaker.run(throwing(DOWN)));
  await tick(1000);
  const error = await assertRejects(() => breaker.run(throwing("called")), CircuitOpenError, '"bank": it is open');
  assertEquals([error.retryAfter, error.cause], [59_000, DOWN]);
  breaker.reset();
  breaker.reset();
  assertEquals([await breaker.run(() => 1), changes], [1, ["open", "closed"]]);
});

test("fifty calls arrive as the cooldown ends, and exactly `probes` get through", async () => {
  const breaker = await cooledDown({ probes: 3 });
  const calls = Array.from({ length: 50 }, (_, i) => watch(breaker.run(() => delay(i + 1))));
  await tick(2);
  assertEquals([calls.filter(({ error }) => error).length, breaker.state], [47, "half-open"]);
  assertIsError(calls[3].error, CircuitOpenError, "a probe is under way");
  await tick(1);
  assertEquals(breaker.state, "closed");
});

test("a probe that ends without a verdict makes room for another", async () => {
  const breaker = await cooledDown();
  breaker.tryAcquire().release();
  await assertRejects(() => breaker.run(() => AbortSignal.abort().throwIfAborted()), DOMException);
  breaker.tryAcquire().fail(DOWN);
  assertEquals(breaker.state, "open");
  const picky = await cooledDown({ isFailure: (error) => error === DOWN });
  await assertRejects(() => picky.run(throwing(new RangeError())), RangeError);
  assertEquals([picky.state, await picky.run(() => 1), picky.state], ["half-open", 1, "closed"]);
});

test("a call from before the trip finishes after it, and the state does not change", async () => {
  const breaker = new CircuitBreaker({ threshold: 1, cooldown: 100 });
  const [trip, a, b, c] = [1, 2, 3, 4].map(() => breaker.tryAcquire());
  trip.fail(DOWN);
  a.succeed();
  await tick(50);
  b.fail(DOWN);
  assertEquals(breaker.state, "open");
  await tick(50);
  assertEquals(breaker.state, "half-open");
  c.succeed();
  assertEquals(breaker.state, "half-open");
});

test("each failed attempt of a retry counts, and the breaker's own refusals do not", async () => {
  const breaker = new CircuitBreaker({ threshold: 3, cooldown: 45 });
  let calls = 0;
  const flaky = () => ++calls <= 3 ? Promise.reject(DOWN) : performance.now();
  const start = performance.now();
  const result = watch(retry(() => breaker.run(flaky), { maxAttempts: 20, backoff: () => 10 }));
  await tick(100);
  assertEquals([calls, result.value - start], [4, 70]);
});

test("failing callbacks are reported, and bad options refused", async () => {
  const breaker = await cooledDown({ isFailure: throwing("ask"), onStateChange: throwing("tell") });
  assertEquals([breaker.state, takeLogged()], ["half-open", ["ask", "tell", "tell"]]);
  assertThrows(() => new CircuitBreaker({ probes: 0 }), RangeError, '"probes"');
  await assertRejects(() => breaker.run(), TypeError, '"fn"');
});

modelTest("CircuitBreaker model: it admits and trips as its rules say", (a, b) => {
  const [threshold, probes] = [1 + a % 3, 1 + b % 3];
  const breaker = new CircuitBreaker({ threshold, probes, cooldown: 30 });
  const held = [];
  // The calls admitted in the present state, and how they ended.
  let period = { state: "closed", out: 0, verdicts: [] };
  const enter = (state) => period = { state, out: 0, verdicts: [], since: performance.now() };
  const admit = () => {
    const lease = breaker.tryAcquire();
    const room = period.state === "half-open" && period.out + period.verdicts.length < probes;
    assertEquals(!!lease, period.state === "closed" || room);
    if (lease) held.push({ lease, born: period }), period.out++;
  };
  const end = (a, b) => {
    const { lease, born } = takeFrom(held, a) ?? {};
    const verb = pick(["succeed", "fail", "fail", "release"], b);
    lease?.[verb](DOWN);
    lease?.fail(DOWN);
    if (born !== period || (period.out--, verb === "release")) return;
    const { state, verdicts } = period;
    verdicts.push(verb);
    const streak = verdicts.length - 1 - verdicts.lastIndexOf("succeed");
    if (streak >= (state === "closed" ? threshold : 1)) enter("open");
    else if (state === "half-open" && verdicts.length === probes) enter("closed");
  };
  return {
    steps: { admit, end, tick: (a) => tick(a), reset: (a) => void (a < 6 && (breaker.reset(), enter("closed"))) },
    check() {
      if (period.state === "open" && performance.now() >= period.since + 30) enter("half-open");
      assert(breaker.state === period.state, `${breaker.state} should be ${period.state}`);
    },
    finish: () => held.forEach(({ lease }) => lease.release()),
  };
});

const callThrough = (breaker, fails) => breaker.run(() => fails ? Promise.reject(DOWN) : 1).catch((error) => error);

test("a failure rate opens it for a service that fails every other call, given enough recent calls", async () => {
  const breaker = new CircuitBreaker({ failureRate: { window: 1000, minCalls: 10 } });
  for (let n = 0; n < 9; n++) await callThrough(breaker, n % 2 === 0);
  await tick(1100);
  for (let n = 0; n < 9; n++) await callThrough(breaker, n % 2);
  assertEquals(breaker.state, "closed");
  await callThrough(breaker, true);
  await callThrough(breaker, false);
  assertEquals(breaker.stats(), { open: 1, opened: 1, succeeded: 9, failed: 10, refused: 1 });
  assertThrows(() => new CircuitBreaker({ failureRate: { rate: 50 } }), RangeError, '"failureRate.rate"');
});

test("a backoff as cooldown grows until the circuit closes, and retryAfter is never 0 during a probe", async () => {
  const breaker = new CircuitBreaker({
    threshold: 1,
    cooldown: (n) => 100 * n,
    isFailure: (error) => error === DOWN,
    isSuccess: () => true,
  });
  for (const cooldown of [100, 200, 300]) {
    await callThrough(breaker, true);
    assertEquals((await callThrough(breaker)).retryAfter, cooldown);
    await tick(cooldown);
  }
  const probe = breaker.tryAcquire();
  assertEquals((await callThrough(breaker)).retryAfter, 300);
  probe.fail(new Error("not found"));
  assertEquals(breaker.state, "closed");
  await callThrough(breaker, true);
  assertEquals((await callThrough(breaker)).retryAfter, 100);
});

test("with a threshold of Infinity the rate alone decides, and there must be one", () => {
  const breaker = new CircuitBreaker({ threshold: Infinity, failureRate: { minCalls: 30 } });
  for (let call = 0; call < 30; call++) {
    assertEquals(breaker.state, "closed");
    breaker.tryAcquire().fail(new Error("down"));
  }
  assertEquals(breaker.state, "open");
  assertThrows(() => new CircuitBreaker({ threshold: Infinity }), RangeError, "failureRate");
});
