import { assert, assertEquals, assertIsError } from "@std/assert";
import { Pool, SharedPool, TimeoutError } from "../../mod.ts";
import { delay, flush, test, throwing, tick, watch } from "../support/harness.ts";
import { factory, idOf } from "./factory.ts";

const DOWN = new Error("down");

test("overlapping calls of warm each get their count", async () => {
  await using pool = new Pool(factory(() => delay(1)).options);
  const calls = [1, 3].map((count) => watch(pool.warm(count)));
  await tick(1);
  assertEquals([calls.map(({ state }) => state), pool.stats().idle], [["fulfilled", "fulfilled"], 3]);
});

test("after a clear, a caller neither waits for an earlier create nor gets its failure", async () => {
  const books = factory((call) => call === 1 ? delay(50).then(throwing(DOWN)) : delay(60));
  await using pool = new Pool(books.options);
  const caller = watch(idOf(pool));
  pool.clear();
  await tick(60);
  assertEquals([caller.value, books.errors], [1, [DOWN]]);
});

test("a destroy hook that acquires during a clear gets nothing from before it", async () => {
  const books = factory();
  let taken;
  await using pool = new Pool({ ...books.options, destroy: () => void (taken ??= idOf(pool)) });
  await pool.warm(2);
  pool.clear();
  assertEquals(await taken, 3);
});

test("hooks keep their `this` across resize and configure", async () => {
  class Options {
    #open = 0;
    create = () => ++this.#open;
    destroy() {
      this.#open--;
    }
    get max() {
      return this.#open + 2;
    }
  }
  const options = new Options();
  const pool = new Pool(options);
  await pool.resize(3);
  pool.configure({ maxIdle: 5 });
  await pool.warm(3);
  await pool.close();
  assertEquals(options.max, 2);
});

test("refills back off from a server that hangs up on every new connection", async () => {
  const books = factory();
  let hangingUp = true;
  const create = () => {
    const value = books.options.create();
    if (hangingUp) delay(1).then(() => pool.invalidate(value));
    return value;
  };
  await using pool = new Pool({ ...books.options, create, min: 2, max: 4 });
  await tick(10_000);
  assert(books.calls < 20, `${books.calls} creates`);
  hangingUp = false;
  await tick(6000);
  assertEquals(pool.stats().idle, 2);
});

test("createRetry stops in mid-pause when the last caller leaves, and tryAcquire is bounded too", async () => {
  const books = factory(throwing(DOWN));
  const createRetry = { maxAttempts: Infinity, backoff: () => 40 };
  await using pool = new Pool({ ...books.options, createRetry, acquireTimeout: 50 });
  const trying = watch(pool.tryAcquire());
  await tick(50);
  assertIsError(trying.error, TimeoutError);
  await tick(1000);
  assertEquals([books.calls, books.errors], [2, [DOWN]]);
});

test("a tryAcquire never pushes a waiter out of a queue that is over maxWaiting", async () => {
  await using pool = new Pool({ ...factory().options, max: 1 });
  const held = await pool.acquire();
  const waiting = watch(idOf(pool));
  pool.configure({ maxWaiting: 0 });
  assertEquals(await pool.tryAcquire(), undefined);
  held.release();
  await flush();
  assertEquals(waiting.value, 1);
});

test("SharedPool evicts one resource for one slot, also while they are being validated", async () => {
  const books = factory();
  await using pool = new SharedPool({ ...books.options, maxTotal: 3, validate: () => delay(5), checkInterval: 10 });
  for (const key of "abc") await pool.warm(key);
  await tick(11);
  await Promise.all([pool.run("d", () => {}), tick(5)]);
  assertEquals(books.destroyed, ["1 evicted"]);
});

test("SharedPool reports a failed create that a warm gave up before hearing of", async () => {
  const books = factory((call) => call === 1 ? Promise.reject(DOWN) : delay(20));
  await using pool = new SharedPool({ ...books.options, perKey: 2 });
  const warming = watch(pool.warm("key", { timeout: 5 }));
  await tick(20);
  assertIsError(warming.error, TimeoutError);
  assertEquals(books.errors, [DOWN]);
});

test("a caller who will not wait gets the next idle resource when the first fails a synchronous validate", async () => {
  let made = 0;
  await using pool = new Pool({ create: () => ++made, validate: (id) => id !== 2, max: 2 });
  await pool.warm(2);
  using lease = await pool.acquire({ timeout: 0 });
  const { created, failedValidation, timedOut } = pool.stats();
  assertEquals([lease.value, created, failedValidation, timedOut], [1, 2, 1, 0]);
});
