import { assertEquals, assertIsError, assertRejects } from "@std/assert";
import {
  aimd,
  CancellableLifetime,
  CircuitBreaker,
  CircuitOpenError,
  ClosedError,
  concurrentMap,
  KeyedPool,
  Limiter,
  Pool,
  retry,
  Scope,
  TaskGroup,
  TimeoutError,
  withTimeout,
} from "../../mod.ts";
import { isFailoverError, isRetriableError, isTransientError } from "../../src/grpc/mod.ts";
import { flush, never, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { setUp } from "./world.ts";

const UNAVAILABLE = Object.assign(new Error("unavailable"), { code: 14 });

const abortError = (cause) => Object.assign(new Error("aborted", { cause }), { name: "AbortError" });

const following = (Owner, reason) => async (call) => {
  const outer = new AbortController();
  const owner = new Owner({ signal: outer.signal });
  call(owner.signal);
  await flush();
  outer.abort(reason);
};

const closing = (Owner) => async (call) => {
  await using owner = new Owner();
  call(owner.signal);
  await flush();
};

/** Each starts `call` with a signal, and then cancels it. */
const CANCELLERS = {
  "a scope that closes": closing(Scope),
  "a lifetime that closes": closing(CancellableLifetime),
  "a scope's outer signal": following(Scope, new Error("the client has left")),
  "a scope's outer signal, with a string": following(Scope, "the client has left"),
  "a lifetime's outer signal": following(CancellableLifetime, new Error("stopping")),
  "a task group's outer signal": following(TaskGroup, new Error("stopping")),
  "another task's failure": async (call) => {
    const group = new TaskGroup();
    group.spawn((signal) => void call(signal));
    group.spawn(() => flush().then(throwing(UNAVAILABLE)));
    await assertRejects(() => group.join(), AggregateError);
  },
  "another item's failure": async (call) => {
    const fn = (item, signal) => item === "bad" ? flush().then(throwing(UNAVAILABLE)) : void call(signal);
    await assertRejects(() => Array.fromAsync(concurrentMap(["good", "bad"], fn, { limit: 2 })));
  },
};

/** How clients pass on the reason of an abort. */
const WRAPPERS = [(reason) => reason, abortError, (cause) => new Error("query failed", { cause })];

for (const [name, cancel] of Object.entries(CANCELLERS)) {
  test(`${name} is no verdict for a breaker, a limiter, a cluster or the gRPC predicates`, async () => {
    const yes = () => true;
    for (const wrap of WRAPPERS) {
      const breakers = [{}, { isFailure: yes }, { isFailure: () => false, isSuccess: yes }]
        .map((options) => new CircuitBreaker({ threshold: 1, ...options }));
      await using limiter = new Limiter({ limit: aimd(), isOverload: yes });
      await using world = setUp(KeyedPool, { breaker: { threshold: 1 }, isNodeFailure: yes });
      const guards = [...breakers, limiter, world.cluster];
      const calls = [];
      await cancel((signal) => {
        const work = () => untilAborted(signal).catch((reason) => Promise.reject(wrap(reason)));
        for (const guard of guards) calls.push(watch(guard.run(work)));
      });
      await flush();
      assertEquals(calls.filter(({ error }) => error !== undefined).length, guards.length);
      assertEquals(breakers.map((breaker) => breaker.stats().failed + breaker.stats().succeeded), [0, 0, 0]);
      assertEquals(limiter.stats().dropped, 0);
      assertEquals(
        world.cluster.nodes().map((node) => `${node.state} ${node.circuit}`),
        Array(3).fill("active closed"),
      );
      const { error } = calls[0];
      assertEquals([isRetriableError(error), isTransientError(error), isFailoverError(error)], [false, false, false]);
    }
  });
}

test("a breaker counts the one bad item of a concurrentMap, inside it and around it", async () => {
  const [inner, outer] = [new CircuitBreaker(), new CircuitBreaker()];
  const fn = (item, signal) => inner.run(() => item === 7 ? Promise.reject(UNAVAILABLE) : untilAborted(signal));
  await assertRejects(() => outer.run(() => Array.fromAsync(concurrentMap(Array(8).keys(), fn, { limit: 8 }))));
  assertEquals([inner.stats().failed, outer.stats().failed], [1, 1]);
});

test("a cancelled probe leaves its place to the next call", async () => {
  const breaker = new CircuitBreaker({ threshold: 1, cooldown: 10 });
  await assertRejects(() => breaker.run(throwing(UNAVAILABLE)));
  await tick(10);
  await closing(Scope)((signal) => watch(breaker.run(() => untilAborted(signal))));
  await flush();
  assertEquals(breaker.state, "half-open");
  await breaker.run(() => "up");
  assertEquals(breaker.state, "closed");
});

test("a timeout counts, also through a scope's signal and inside an AbortError", async () => {
  for (const reason of [new TimeoutError("slow"), new DOMException("slow", "TimeoutError")]) {
    for (const wrap of [(reason) => reason, abortError]) {
      const breaker = new CircuitBreaker();
      await using limiter = new Limiter({ limit: aimd() });
      await following(Scope, reason)((signal) => {
        watch(breaker.run(() => limiter.run(() => untilAborted(signal).catch(() => Promise.reject(wrap(reason))))));
      });
      await flush();
      assertEquals([breaker.stats().failed, limiter.stats().dropped], [1, 1]);
    }
  }
});

test("the refusals of a closed pool count, as does an error with a circle of causes", async () => {
  const breaker = new CircuitBreaker();
  const pool = new Pool({ create: () => ({}), destroy() {}, max: 1 });
  const held = await pool.acquire();
  const waiting = watch(breaker.run(() => pool.acquire()));
  const closed = pool.close();
  held.release();
  await closed;
  await assertRejects(() => breaker.run(() => pool.acquire()), ClosedError);
  assertIsError(waiting.error, ClosedError);
  const circle = new Error("circle");
  circle.cause = circle;
  await assertRejects(() => breaker.run(throwing(circle)));
  assertEquals(breaker.stats().failed, 3);
});

test("a cancelled connect or check leaves a node active", async () => {
  const scope = new Scope();
  const { signal } = scope;
  await scope.close();
  const cancelled = () => signal.throwIfAborted();
  await using connecting = setUp(KeyedPool, {}, { create: cancelled });
  await using checking = setUp(KeyedPool, { check: cancelled, checkInterval: 100 });
  const call = watch(connecting.cluster.run(() => "never called"));
  await tick(1000);
  assertEquals([call.error, connecting.changes, checking.changes], [signal.reason, [], []]);
});

test("retry around a breaker stops at an open circuit", async () => {
  const breaker = new CircuitBreaker({ threshold: 2 });
  const call = watch(retry(({ signal }) => breaker.run(() => withTimeout(1000, never, { signal })), {
    isRetriable: (error) => !(error instanceof CircuitOpenError),
    maxAttempts: 10,
  }));
  await tick(30_000);
  assertIsError(call.error, CircuitOpenError);
  assertIsError(call.error.cause, TimeoutError);
  assertEquals([breaker.stats().failed, breaker.stats().refused], [2, 1]);
});
