import { assert, assertEquals, assertIsError, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { assertSpyCalls, spy } from "@std/testing/mock";
import { getEventListeners } from "node:events";
import { it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  CancellableLifetime,
  ClosedError,
  flattenErrors,
  NoopCloser,
  NotCloseableError,
  Scope,
  TimeoutError,
} from "../../mod.ts";
import { abortable, delay, flush, takeLogged, test, throwing, tick, untilAborted, watch } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

test("Scope: set-up opens A and B, then C fails: B closes, then A, and C's error comes out", async () => {
  const log = [];
  await assertRejects(
    async () => {
      await using scope = new Scope();
      scope.use({ close: () => log.push("A") });
      assertEquals(scope.adopt("B", (value) => log.push(value)), "B");
      assertEquals(scope.use(null), null);
      throw new Error("C");
    },
    Error,
    "C",
  );
  assertEquals(log, ["B", "A"]);
});

test("Scope: two cleanups throw and so does the body: all three can be reached", async () => {
  const error = await assertRejects(async () => {
    await using scope = new Scope({ name: "app" });
    scope.defer(throwing("one"), { label: "cache" });
    scope.defer(() => Promise.reject("two"), { label: "queue" });
    throw "body";
  });
  assertEquals(flattenErrors(error), ["body", "two", "one"]);
  assertIsError(error.error, AggregateError, 'scope "app" cleanly: 2 failed\n  queue: "two"\n  cache: "one"');
});

test("Scope: a second close during a slow first waits for it, and a timeout bounds only its caller", async () => {
  const scope = new Scope();
  const step = spy(() => delay(100));
  scope.defer(step, { label: "flush" });
  const calls = [scope.close(), scope.close({ timeout: 10 }), scope.close({ timeout: 0 }), scope.close()].map(watch);
  assert(scope.closed && scope.signal.aborted);
  await tick(99);
  assertEquals(calls.map(({ state }) => state), ["pending", "rejected", "rejected", "pending"]);
  assertIsError(calls[1].error, TimeoutError, "Cannot close scope within 10 ms: waiting for flush");
  await tick(1);
  assertEquals([calls[0].state, calls[3].state], ["fulfilled", "fulfilled"]);
  assertSpyCalls(step, 1);
});

test("Scope: close({ timeout: 0 }) succeeds if nothing has to wait", async () => {
  const scope = new Scope();
  const resource = scope.use(new NoopCloser());
  await scope.close({ timeout: 0 });
  assertEquals(resource.calls, 1);
});

test("Scope: a failure that nobody waits for any more is reported, and told to later callers", async () => {
  const onError = spy();
  const scope = new Scope({ onError });
  scope.defer(() => delay(20).then(throwing("late")));
  watch(scope.close({ timeout: 10 }));
  await tick(20);
  assertStrictEquals(await assertRejects(() => scope.close(), AggregateError, "late"), onError.calls[0].args[0]);
});

test("Scope: a step can time out or be retried, and the rest still run", async () => {
  const scope = new Scope();
  const last = scope.use(new NoopCloser());
  let failures = 2;
  const flaky = spy(() => failures-- > 0 ? Promise.reject("again") : undefined);
  scope.defer(flaky, { retry: { backoff: () => 5 } });
  scope.defer(untilAborted, { label: "stuck", timeout: 50 });
  const closing = watch(scope.close());
  await tick(60);
  assertIsError(closing.error, AggregateError, "1 failed\n  stuck: TimeoutError: Cannot close stuck within 50 ms");
  assertEquals([flaky.calls.length, last.calls], [3, 1]);
});

test("Scope: what is added late is closed, and the adder is told", async () => {
  const scope = new Scope();
  const log = [];
  scope.defer(() => log.push("first"));
  scope.defer(() => {
    assertThrows(() => scope.defer(() => delay(5).then(() => log.push("meanwhile"))), ClosedError);
  });
  watch(scope.close());
  await tick(5);
  assertThrows(() => scope.use(() => log.push("after")), ClosedError);
  assertThrows(() => scope.adopt("late", (value) => Promise.reject(value)), ClosedError);
  for (const misuse of [() => scope.child(), () => scope.move(), () => scope.use(null)]) {
    assertThrows(misuse, ClosedError);
  }
  await flush();
  assertEquals([log, takeLogged()], [["meanwhile", "first", "after"], ["late"]]);
});

test("Scope: misuse is refused, and a bad step option does not leak the resource", async () => {
  const scope = new Scope();
  const resource = new NoopCloser();
  assertThrows(() => scope.use({}), NotCloseableError);
  assertThrows(() => scope.defer(1), TypeError);
  assertThrows(() => scope.use(resource, { timeout: -1 }), RangeError, '"timeout"');
  await assertRejects(() => scope.close({ timeout: NaN }), RangeError);
  assertEquals(scope.closed, false);
  await scope.close();
  assertEquals(resource.calls, 1);
});

test("Scope: a child hears of the close at once, closes in its turn, and is forgotten if closed before", async () => {
  const parent = new Scope();
  const log = [];
  const gone = parent.child();
  gone.defer(throwing("seen once"));
  await assertRejects(() => gone.close(), AggregateError);
  const grandchild = parent.child().child();
  grandchild.defer(() => log.push("grandchild"));
  parent.defer(() => log.push([grandchild.signal.aborted, grandchild.closed]));
  await parent.close();
  assertEquals(log, [[true, false], "grandchild"]);
});

test("Scope: move hands over the steps and the signal, free of the old parent and signal", async () => {
  const controller = abortable();
  const scope = new Scope({ signal: controller.signal });
  const resource = scope.use(new NoopCloser());
  const { signal } = scope;
  const heir = scope.move();
  controller.abort();
  await scope.close();
  assertEquals([scope.closed, heir.closed, signal.aborted, resource.calls], [true, false, false, 0]);
  await heir.close();
  assertEquals([signal.aborted, resource.calls], [true, 1]);
});

test("Scope: its signal option closes it, with that reason", async () => {
  const controller = abortable();
  const scope = new Scope({ signal: controller.signal });
  const resource = scope.use(new NoopCloser());
  controller.abort("stop");
  await flush();
  assertEquals([scope.signal.reason, resource.calls, new Scope({ signal: controller.signal }).closed], [
    "stop",
    1,
    true,
  ]);
});

test("1,000 children of one long-lived signal share one listener, and leave none", async () => {
  const { signal } = abortable();
  const children = Array.from(
    { length: 1000 },
    (_, i) => i % 2 ? new Scope({ signal }) : new CancellableLifetime({ signal }),
  );
  assertEquals(getEventListeners(signal, "abort").length, 1);
  await using stack = new AsyncDisposableStack();
  for (const child of children) stack.use(child);
});

modelTest("Scope model: every step runs once, and each failure is seen", () => {
  const errors = new Set();
  const note = (error) => flattenErrors(error).forEach((leaf) => errors.add(leaf));
  const controller = abortable();
  const scopes = [new Scope({ onError: note }), new Scope({ onError: note, signal: controller.signal })];
  const added = [];
  const ifOpen = (scope, act) => scope.closed ? assertThrows(act, ClosedError) : act();
  const add = (a, b) => {
    const step = { runs: 0, fails: b % 4 === 0 };
    added.push(step);
    const end = () => step.fails && Promise.reject(step);
    const scope = pick(scopes, a);
    ifOpen(scope, () => scope.defer(() => (step.runs++, b % 3 ? end() : delay(b).then(end))));
  };
  const derive = (verb) => (a) => void ifOpen(pick(scopes, a), () => scopes.push(pick(scopes, a)[verb]()));
  return {
    steps: {
      add,
      addMore: add,
      child: derive("child"),
      move: derive("move"),
      close: (a) => void watch(pick(scopes, a).close().catch(note)),
      abort: () => controller.abort(),
      tick,
    },
    check: () => assert(added.every(({ runs }) => runs <= 1)),
    async finish() {
      for (const scope of scopes) watch(scope.close().catch(note));
      await tick(10_000);
      assert(added.every((step) => step.runs === 1 && errors.has(step) === step.fails));
    },
  };
});

test("Scope: after a move, the heir's abort reaches the children before their turn", async () => {
  const scope = new Scope();
  const child = scope.child();
  const grandchild = child.child();
  const heir = scope.move();
  assertEquals(child.signal.aborted, false);
  heir.defer(() => delay(5));
  watch(heir.close());
  assertEquals([child.signal.aborted, grandchild.signal.aborted, child.closed], [true, true, false]);
  assertStrictEquals(child.signal.reason, heir.signal.reason);
  await tick(5);
  assertEquals([child.closed, grandchild.closed], [true, true]);
});

test("Scope: one that was given to use aborts only in its turn", async () => {
  const scope = new Scope();
  const used = scope.use(new Scope());
  scope.defer(() => delay(5));
  watch(scope.close());
  assertEquals(used.signal.aborted, false);
  await tick(5);
  assertEquals(used.signal.aborted, true);
});

test("Scope: a child that is made under a closing ancestor starts aborted", async () => {
  const scope = new Scope();
  const child = scope.child();
  scope.defer(() => delay(5));
  watch(scope.close());
  assertStrictEquals(child.child().signal.reason, scope.signal.reason);
  await tick(5);
});

for (const options of [{ timeout: 5 }, { retry: { maxAttempts: 1, attemptTimeout: 5 } }]) {
  test(`Scope: a deferred function's signal aborts when its time is up: ${JSON.stringify(options)}`, async () => {
    const scope = new Scope();
    const step = spy(untilAborted);
    scope.defer(step, options);
    const closing = watch(scope.close());
    const [signal] = step.calls[0].args;
    assertEquals(signal.aborted, false);
    await tick(5);
    assertIsError(signal.reason, TimeoutError);
    assertEquals(closing.state, "rejected");
  });
}

test("Scope: 1,000 nested children all close, also after failed work, and one more is refused", async () => {
  const root = new Scope();
  let scope = root;
  for (let depth = 0; depth < 1000; depth++) scope = scope.child();
  assertThrows(() => scope.child(), RangeError, "1000 deep");
  const innermost = scope.use(new NoopCloser());
  await assertRejects(() => root.run(throwing(new Error("failed"))), Error, "failed");
  assertEquals(innermost.calls, 1);
});

test("Scope: 100,000 scopes that were each given to the next all close", async () => {
  let scope = new Scope();
  const innermost = scope.use(new NoopCloser());
  for (let depth = 0; depth < 100_000; depth++) {
    const outer = new Scope();
    outer.use(scope);
    scope = outer;
  }
  await scope.close();
  assertEquals(innermost.calls, 1);
}, { leaks: false });

test("Scope: an async step may wait for a task that polls the signal", async () => {
  const scope = new Scope();
  const task = (async () => {
    while (true) {
      await delay(5);
      scope.signal.throwIfAborted();
    }
  })();
  scope.defer(async () => {
    await task;
  });
  const closing = watch(scope.close());
  await tick(5);
  assertEquals(closing.state, "fulfilled");
});

it("Scope: a step may wait for a Node function that the signal stops, but not begin one", async () => {
  const waitFor = (signal) => sleep(60_000, undefined, { signal });
  const scope = new Scope();
  const task = waitFor(scope.signal);
  scope.defer(() => task);
  await scope.close();

  const mistaken = new Scope();
  mistaken.defer(() => waitFor(mistaken.signal));
  await assertRejects(() => mistaken.close(), AggregateError, "begun with the scope's signal");

  const wrapping = new Scope();
  const flushing = untilAborted(wrapping.signal).catch((cause) => Promise.reject(new Error("not flushed", { cause })));
  wrapping.defer(() => flushing);
  await assertRejects(() => wrapping.close(), AggregateError, "not flushed");
});
