import { assertEquals, assertIsError, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { open } from "node:fs/promises";
import { createServer } from "node:net";
import { it } from "node:test";
import { clearInterval, setInterval } from "node:timers";
import { closeAll, closeAllSync, closerFn, NoopCloser, NotCloseableError, TimeoutError } from "../../mod.ts";
import { inProject, pause } from "../support/child.ts";
import { delay, flush, never, takeLogged, test, throwing, tick, watch } from "../support/harness.ts";

for (
  const [order, errors, time] of [[undefined, [30, 10], 40], ["reverse", [10, 30], 40], ["parallel", [30, 10], 30]]
) {
  test(`closeAll tries everything, and lists the failures (order ${order})`, async () => {
    const fine = new NoopCloser();
    const failsAfter = (ms) => () => delay(ms).then(throwing(ms));
    const result = watch(closeAll([failsAfter(30), null, fine, () => delay(0), undefined, failsAfter(10)], { order }));
    await tick(time - 1);
    assertEquals(result.state, "pending");
    await tick(2);
    assertIsError(result.error, AggregateError, `2 failed\n  ${errors.join("\n  ")}`);
    assertEquals([result.error.errors, fine.calls], [errors, 1]);
  });
}

test("closeAll gives each resource its own timeout, and reports a failure after it", async () => {
  const fine = new NoopCloser();
  const result = watch(closeAll([never, () => delay(150).then(throwing("late")), fine], { timeout: 100 }));
  await tick(250);
  assertIsError(result.error.errors[0], TimeoutError, "Cannot close function never within 100 ms");
  assertEquals([result.error.errors.length, fine.calls, takeLogged()], [2, 1, ["late"]]);
});

test("closeAll goes on past what cannot be closed, and past a broken iterator", async () => {
  const fine = new NoopCloser();
  const { errors } = await assertRejects(() =>
    closeAll(function* () {
      yield* [42, fine];
      throw "broken";
    }()), AggregateError);
  assertIsError(errors[0], NotCloseableError, "42");
  assertEquals([errors[1], fine.calls], ["broken", 1]);
});

test("closeAll reaches resources that remove their neighbours from the array", async () => {
  const list = Array.from({ length: 4 }, () => () => list.shift());
  await closeAll(list);
  assertEquals(list, []);
});

test("closeAll keeps every error, but lists only so many", async () => {
  const error = await assertRejects(() => closeAll(Array(25).fill(throwing("x"))), AggregateError, "and 5 more");
  assertEquals(error.errors.length, 25);
});

test("closeAll refuses bad arguments before it closes anything", async () => {
  const fine = new NoopCloser();
  await assertRejects(() => closeAll([fine], { order: "lifo" }), RangeError, 'one of "given", "reverse", "parallel"');
  await assertRejects(() => closeAll([fine], { timeout: NaN }), RangeError, "got NaN");
  await assertRejects(() => closeAll(fine), TypeError, "iterable, got [object NoopCloser]");
  assertThrows(() => closeAllSync([fine], { order: "parallel" }), RangeError);
  assertEquals(fine.calls, 0);
});

test("closeAllSync prefers the sync way, and counts the async-only as failures", async () => {
  const log = [];
  const both = { [Symbol.dispose]: () => log.push("sync"), [Symbol.asyncDispose]: () => log.push("async") };
  const resources = [() => log.push("first"), closerFn(() => log.push("closer")), () => Promise.reject("late"), both];
  const error = assertThrows(() => closeAllSync(resources, { order: "reverse" }), AggregateError, "2 failed");
  for (const each of error.errors) assertIsError(each, NotCloseableError, "closes asynchronously");
  closeAllSync([null, () => log.push("alone")]);
  await flush();
  assertEquals([log, takeLogged()], [["sync", "first", "alone"], ["late"]]);
  await resources[1].close();
});

it("closeAll closes the runtime's own file handles, servers and timers", async () => {
  const file = await open(inProject("mod.ts"));
  const server = createServer();
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const address = { hostname: "127.0.0.1", port: 0 };
  const respond = () => new Response();
  const native = globalThis.Deno?.serve({ ...address, onListen() {} }, respond) ??
    globalThis.Bun?.serve({ ...address, fetch: respond });
  const port = native?.addr?.port ?? native?.port ?? server.address().port;
  let ticks = 0;
  const timer = setInterval(() => ticks++, 1);
  await closeAll([timer, file, server, native]);
  await pause(20);
  clearInterval(timer);
  assertEquals([ticks, server.listening], [0, false]);
  assertStringIncludes((await assertRejects(() => file.stat())).code, "EBADF");
  await assertRejects(() => fetch(`http://127.0.0.1:${port}`));
});

test("closeAll has closed what is synchronous by the time that it returns", async () => {
  const resources = [new NoopCloser(), new NoopCloser()];
  const closing = closeAll(resources);
  assertEquals(resources.map(({ calls }) => calls), [1, 1]);
  await closing;
});

test("closeAll in parallel goes on past a throw, and lists the failures in the given order", async () => {
  const last = new NoopCloser();
  const slow = () => delay(5).then(throwing("slow"));
  const closing = closeAll([slow, throwing("at once"), last], { order: "parallel" }).catch((error) => error);
  await tick(5);
  assertEquals([(await closing).errors, last.calls], [["slow", "at once"], 1]);
});

test("closeAll refuses an onError that is not a function", async () => {
  await assertRejects(() => closeAll([], { onError: "log" }), TypeError, '"onError"');
});

test("closeAllSync tells onError of a close that it began, and that failed later", async () => {
  const errors = [];
  const onError = (error) => errors.push(error);
  assertThrows(() => closeAllSync([() => Promise.reject("late")], { onError }), AggregateError);
  await flush();
  assertEquals(errors, ["late"]);
});

test("closeAll: a timeout names the position in the list as it was given, in every order", async () => {
  for (const order of ["given", "reverse", "parallel"]) {
    const closing = watch(closeAll([null, { close: never }, { close() {} }, { close() {} }], { order, timeout: 5 }));
    await tick(5);
    assertEquals(closing.error.errors.map(({ message }) => message), [
      "Cannot close [object Object] within 5 ms: it is at index 1 of the list",
    ]);
  }
});

test("closeAll: a Map is refused, with what to pass", async () => {
  const map = new Map([["cache", { close() {} }]]);
  await assertRejects(() => closeAll(map), TypeError, "pass map.values()");
  assertThrows(() => closeAllSync(map), TypeError, "pass map.values()");
});
