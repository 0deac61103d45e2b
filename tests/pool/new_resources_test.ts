// What must be over, or kept apart, before a pool lends a resource.
import { assertEquals, assertIsError } from "@std/assert";
import { ClosedError, SharedPool, TimeoutError } from "../../mod.ts";
import { delay, flush, never, test, tick, watch } from "../support/harness.ts";
import { acquireMany, EXCLUSIVE, factory, idOf, releaseAll } from "./factory.ts";

/** Something that can be open only once, and takes 100 ms to close. */
function device() {
  let opens = 0;
  let isOpen = false;
  return {
    create() {
      if (isOpen) throw new Error("busy");
      isOpen = true;
      return { id: ++opens };
    },
    destroy: () => delay(100).then(() => isOpen = false),
  };
}

const use = (pool, key = "k") => pool.run(key, ({ id }) => id);

for (const [kind, make] of Object.entries(EXCLUSIVE)) {
  test(`${kind}: a validate that times out does not abort the signal of an earlier one`, async () => {
    const books = factory();
    const aborted = [];
    const validate = ({ id }, signal) => {
      signal.addEventListener("abort", () => aborted.push(id));
      return id === 2 || never();
    };
    await using pool = make({ ...books.options, validate });
    releaseAll(await acquireMany(pool, 2));
    using healthy = await pool.acquire();
    const next = watch(idOf(pool));
    await tick(5000);
    assertEquals([healthy.value.id, next.value], [2, 3]);
    assertEquals(aborted, [1]);
  });

  const retrying = { validateOn: ["create"], createRetry: { backoff: () => 10 } };

  test(`${kind}: createRetry replaces a new resource that fails validation, once it is destroyed`, async () => {
    const validated = [];
    await using pool = make({ ...device(), ...retrying, validate: ({ id }) => validated.push(id) > 1 });
    const call = watch(idOf(pool));
    await tick(110);
    assertEquals(call.value, 2);
    assertEquals(validated, [1, 2]);
    const { created, destroyed, failedValidation, size } = pool.stats();
    assertEquals({ created, destroyed, failedValidation, size }, {
      created: 2,
      destroyed: 1,
      failedValidation: 1,
      size: 1,
    });
    watch(pool.close());
    await tick(100);
  });

  test(`${kind}: when every new resource fails validation, the caller gets the last error`, async () => {
    const books = factory();
    await using pool = make({ ...books.options, ...retrying, validate: ({ id }) => Promise.reject(`bad ${id}`) });
    const call = watch(idOf(pool));
    await tick(20);
    assertEquals(call.error, "bad 3");
    assertEquals(books.destroyed, ["1 failed-validation", "2 failed-validation", "3 failed-validation"]);
  });

  for (const verdict of [true, false]) {
    test(`${kind}: a close during a retried validation that gives ${verdict} destroys the resource once`, async () => {
      const books = factory();
      const pool = make({ ...books.options, ...retrying, validate: () => delay(50, verdict) });
      const call = watch(idOf(pool));
      await flush();
      const closing = watch(pool.close());
      await tick(50);
      assertIsError(call.error, ClosedError);
      assertEquals([closing.state, books.calls], ["fulfilled", 1]);
      books.assertAllDestroyed();
    });
  }
}

const ENDINGS = {
  "idleTimeout: 0": [{ idleTimeout: 0 }, () => {}],
  "idleTimeout: 10": [{ idleTimeout: 10 }, () => tick(10)],
  "invalidate": [{}, (pool) => pool.invalidate("k", pool.entries()[0][1])],
  "remove": [{}, (pool) => watch(pool.remove("k"))],
};

for (const [name, [options, end]] of Object.entries(ENDINGS)) {
  for (const verb of ["run", "warm"]) {
    test(`SharedPool: after ${name}, ${verb} waits for the key's last resource to be destroyed`, async () => {
      const pool = new SharedPool({ ...device(), ...options });
      await use(pool);
      await end(pool);
      const call = watch(verb === "run" ? use(pool) : pool.warm("k"));
      await tick(99);
      assertEquals(call.state, "pending");
      await tick(1);
      assertEquals([call.state, pool.stats().created], ["fulfilled", 2]);
      watch(pool.close());
      await tick(100);
    });
  }
}

test("SharedPool: a destroy that hangs holds up only its own key, and only until hookTimeout", async () => {
  const books = factory();
  const destroy = ({ id }) => id === 1 ? never() : undefined;
  await using pool = new SharedPool({ ...books.options, destroy, idleTimeout: 0, hookTimeout: 200 });
  await use(pool);
  const hasty = watch(pool.acquire("k", { timeout: 50 }));
  const patient = watch(use(pool));
  assertEquals(await use(pool, "other"), 2);
  await tick(200);
  assertIsError(hasty.error, TimeoutError, "1 being destroyed");
  assertEquals(patient.value, 3);
  assertIsError(books.errors[0], TimeoutError, "Cannot destroy");
});
