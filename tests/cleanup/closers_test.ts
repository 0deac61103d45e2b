import { assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { assertSpyCalls, spy } from "@std/testing/mock";
import { closerFn, finalizerFn, isCloseable, NoopCloser, NotCloseableError, tryClose } from "../../mod.ts";
import { delay, flush, takeLogged, test, throwing, tick, watch } from "../support/harness.ts";

test("closerFn: a second close during a slow first runs nothing, and waits", async () => {
  const fn = spy(() => delay(50, "ignored"));
  const closer = closerFn(fn);
  const calls = [watch(closer.close()), watch(closer[Symbol.asyncDispose]())];
  await tick(49);
  assertEquals(calls.map(({ state }) => state), ["pending", "pending"]);
  await tick(1);
  assertEquals(calls, Array(2).fill({ state: "fulfilled", value: undefined }));
  assertSpyCalls(fn, 1);
});

test("closerFn: every caller sees the one failure, even one inside fn", async () => {
  let inner;
  const fn = spy(() => {
    inner = watch(closer.close());
    throw new Error("boom");
  });
  const closer = closerFn(fn);
  const error = await assertRejects(() => closer.close(), Error, "boom");
  assertStrictEquals(await assertRejects(() => closer.close()), error);
  assertStrictEquals(inner.error, error);
  assertSpyCalls(fn, 1);
});

test("finalizerFn runs once, whichever name is used, also after a throw", () => {
  const fn = spy(throwing(new Error("boom")));
  using finalizer = finalizerFn(fn);
  assertThrows(() => finalizer.finalize(), Error, "boom");
  finalizer.close();
  assertSpyCalls(fn, 1);
});

test("finalizerFn refuses to drop a promise", async () => {
  assertThrows(finalizerFn(() => Promise.reject("late")).close, NotCloseableError, "asynchronously");
  await flush();
  assertEquals(takeLogged(), ["late"]);
});

test("the adapters want a function", () => {
  assertThrows(() => closerFn(Promise.resolve()), TypeError, '"fn" must be a function');
  assertThrows(() => finalizerFn(), TypeError, "got undefined");
});

test("the adapters work on the native stacks", async () => {
  const noop = new NoopCloser();
  {
    await using outer = new AsyncDisposableStack();
    using inner = new DisposableStack();
    outer.use(closerFn(() => noop.close()));
    inner.use(finalizerFn(() => noop.close()));
    inner.use(noop);
  }
  assertEquals(noop.calls, 3);
});

test("tryClose uses the first way that applies, with the right `this`", async () => {
  const keys = [Symbol.asyncDispose, Symbol.dispose, "close", "finalize", "dispose"];
  const used = [];
  const resource = () => used.push("call");
  for (const key of keys) {
    resource[key] = function () {
      used.push(key);
      delete this[key];
    };
  }
  for (let i = 0; i <= keys.length; i++) await tryClose(resource);
  assertEquals(used, [...keys, "call"]);
});

test("destroy() and end() are never taken for close", async () => {
  const danger = spy();
  for (const value of [{ destroy: danger, end: danger }, { close: true }, null, undefined, 7, "x", Promise.resolve()]) {
    assertEquals(isCloseable(value), false);
    await assertRejects(() => tryClose(value), NotCloseableError, "Cannot close");
  }
  assertSpyCalls(danger, 0);
  assertEquals(isCloseable(danger), true);
});
