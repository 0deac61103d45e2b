import { assertEquals, assertIsError } from "@std/assert";
import { KeyedPool, Pool, QueueFullError } from "../../../mod.ts";
import { test, tick } from "../../support/harness.ts";
import { factory } from "../factory.ts";

async function failureOf(acquiring) {
  const [failure] = await Promise.all([acquiring.catch((error) => error), tick(10)]);
  return failure;
}

test("configure keeps a setting of the constructor that is given as undefined, and changes the others", async () => {
  await using pool = new Pool({ ...factory().options, max: 1, maxWaiting: 0 });
  pool.configure({ maxWaiting: undefined, maxIdle: 0 });
  {
    using _held = await pool.acquire();
    assertIsError(await failureOf(pool.acquire({ timeout: 10 })), QueueFullError);
  }
  assertEquals(pool.stats().idle, 0);
});

test("configure keeps an earlier change that is given as undefined", async () => {
  await using pool = new KeyedPool({ ...factory().options, max: 1 });
  pool.configure({ maxWaiting: 0 });
  pool.configure({ maxWaiting: undefined });
  using _held = await pool.acquire("a");
  assertIsError(await failureOf(pool.acquire("a", { timeout: 10 })), QueueFullError);
});
