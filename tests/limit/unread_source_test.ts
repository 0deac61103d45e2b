import { assertEquals, assertIsError, assertRejects } from "@std/assert";
import { Readable } from "node:stream";
import { concurrentMap } from "../../mod.ts";
import { test } from "../support/harness.ts";

const SOURCES = {
  "a ReadableStream"() {
    let cancels = 0;
    const items = new ReadableStream({ cancel: () => void cancels++ });
    return { items, isClosed: () => cancels === 1 && !items.locked };
  },
  "a Node stream"() {
    const items = new Readable({ read() {} });
    return { items, isClosed: () => items.destroyed };
  },
  "an iterator"() {
    const calls = [];
    const iterator = { next: () => calls.push("next"), return: () => calls.push("return") };
    return { items: { [Symbol.iterator]: () => iterator }, isClosed: () => calls.join() === "return" };
  },
};

const ENDINGS = {
  return: async (results) => assertEquals(await results.return(7), { done: true, value: 7 }),
  throw: (results) => assertRejects(() => results.throw(new Error("stop")), Error, "stop"),
  dispose: (results) => results[Symbol.asyncDispose](),
};

for (const [kind, open] of Object.entries(SOURCES)) {
  for (const [verb, end] of Object.entries(ENDINGS)) {
    test(`concurrentMap: ${verb} before the first next closes ${kind}`, async () => {
      const { items, isClosed } = open();
      const results = concurrentMap(items, String, { limit: 1 });
      await end(results);
      await results.return();
      assertEquals(isClosed(), true);
    });
  }

  test(`concurrentMap: a signal that has already aborted closes ${kind}`, async () => {
    const { items, isClosed } = open();
    const results = concurrentMap(items, String, { limit: 1, signal: AbortSignal.abort(new Error("late")) });
    await assertRejects(() => results.next(), Error, "late");
    assertEquals(isClosed(), true);
  });
}

test("concurrentMap: a failure to close an unread source goes to onError", async () => {
  const errors = [];
  const items = new ReadableStream({ cancel: () => Promise.reject(new Error("stuck")) });
  await concurrentMap(items, String, { limit: 1, onError: (error) => errors.push(error) }).return();
  assertIsError(errors[0], Error, "stuck");
});
