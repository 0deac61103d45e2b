import { assert, assertEquals, assertIsError, assertRejects } from "@std/assert";
import { spy } from "@std/testing/mock";
import { NotCloseableError, Pool, tryClose } from "../../mod.ts";
import { test } from "../support/harness.ts";

async function errorsOfPoolOf(create) {
  const errors = [];
  const pool = new Pool({ create, max: 2, onError: (error) => errors.push(error) });
  for (const lease of [await pool.acquire(), await pool.acquire()]) lease.release();
  await pool.close();
  return errors;
}

for (const method of ["shutdown", "stop", "unsubscribe"]) {
  test(`a pool with no destroy reports once that it left ${method}() uncalled`, async () => {
    const ending = spy();
    const errors = await errorsOfPoolOf(() => ({ [method]: ending }));
    assertEquals([errors.length, ending.calls.length], [1, 0]);
    assertIsError(errors[0], NotCloseableError, `${method}()`);
  });
}

test("a pool disposes of a function that has a dispose method, and calls no function", async () => {
  const [called, disposed] = [spy(), spy()];
  assertEquals(await errorsOfPoolOf(() => Object.assign(() => called(), { [Symbol.asyncDispose]: disposed })), []);
  assertEquals(await errorsOfPoolOf(() => () => called()), []);
  assertEquals([called.calls.length, disposed.calls.length], [0, 2]);
});

test("the refusal of a pooled client lists its methods, and recommends none", async () => {
  const { message } = await assertRejects(() => tryClose({ release() {}, end() {} }), NotCloseableError);
  assert(message.includes("it has release(), end(), but none") && !message.includes("such as"), message);
});
