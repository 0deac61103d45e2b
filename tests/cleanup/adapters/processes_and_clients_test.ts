// What closing does to processes, workers, watchers and clients, and what it refuses to guess.
import { assertEquals, assertIsError, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { Redis } from "ioredis";
import knex from "knex";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { watch as watchFiles } from "node:fs";
import { createInterface } from "node:readline";
import { DatabaseSync } from "node:sqlite";
import { PassThrough } from "node:stream";
import { it } from "node:test";
import { runInNewContext } from "node:vm";
import { Worker as NodeWorker } from "node:worker_threads";
import pg from "pg";
import * as lib from "../../../mod.ts";
import { closeAll, flattenErrors, isCloseable, NotCloseableError, TimeoutError, tryClose } from "../../../mod.ts";
import { isAlive, RUNTIME, tempFolder, until } from "../../support/child.ts";
import { delay, test, tick, watch } from "../../support/harness.ts";

const ready = async (child) => (await child.stdout.getReader().read(), child);
const SPAWNS = {
  "node:child_process": async (...args) => {
    const child = spawn("sh", args, { stdio: ["ignore", "pipe", "ignore"] });
    return (await once(child.stdout, "data"), child);
  },
  ...RUNTIME === "deno" &&
    { "Deno.Command": (...args) => ready(new Deno.Command("sh", { args, stdout: "piped" }).spawn()) },
  ...RUNTIME === "bun" && { "Bun.spawn": (...args) => ready(Bun.spawn(["sh", ...args])) },
};
const trapping = (action) => ["-c", `trap '${action}' TERM; echo; for i in $(seq 400); do sleep 0.05; done`];

for (const [name, start] of Object.entries(SPAWNS)) {
  it(`${name}: a child that takes a while has exited, also if it was signalled before`, async () => {
    for (const signalled of [false, true]) {
      const child = await start(...trapping("sleep 0.2; exit"));
      if (signalled) child.kill();
      await closeAll([child]);
      assertEquals(isAlive(child.pid), false);
      await closeAll([child], { timeout: 1000 });
    }
  });

  it(`${name}: a child that ignores SIGTERM is killed when a timeout runs out`, async () => {
    const child = await start(...trapping(""));
    assertIsError((await assertRejects(() => closeAll([child], { timeout: 50 }))).errors[0], TimeoutError);
    await until("the child to die", () => !isAlive(child.pid), 5000);
  });
}

it("the output of a child that goes on printing is closed at once", async () => {
  const child = await SPAWNS["node:child_process"]("-c", "for i in $(seq 200); do echo; sleep 0.05; done");
  await closeAll([child.stdout, child], { timeout: 900 });
  assertEquals(child.stdout.destroyed, true);
});

it("workers, watchers, readline and SQLite are shut", async () => {
  using folder = tempFolder();
  const worker = new NodeWorker("setTimeout(() => {}, 20_000)", { eval: true });
  await once(worker, "online");
  const [watcher, lines] = [watchFiles(folder.path), createInterface({ input: new PassThrough() })];
  const database = new DatabaseSync(`${folder.path}/db`);
  const events = Promise.all([once(worker, "exit"), once(watcher, "close"), once(lines, "close")]);
  await closeAll([worker, watcher, lines, database]);
  await events;
  assertThrows(() => database.exec("select 1"));
});

test("close(callback) is waited for, and its error passed on", async () => {
  const error = new Error("refused");
  const result = watch(closeAll([{ close: (cb) => void delay(50).then(() => cb()) }, {
    close(callback) {
      setTimeout(callback, 50, error);
    },
  }]));
  await tick(99);
  assertEquals(result.state, "pending");
  await tick(1);
  assertEquals(result.error.errors, [error]);
  await assertRejects(() => tryClose({ close: (_callback) => Promise.reject(error) }), Error, "refused");
  await tryClose({ getWriter() {}, close() {} });
  const forgotten = watch(tryClose({ close: (done) => void done }));
  await tick(10_000);
  assertIsError(forgotten.error, TimeoutError, "10000 ms");
});

test("a close(callback) that makes promises is waited for, however it tells that it is done", async () => {
  const closes = [
    (cb) => void new Promise((resolve) => setTimeout(resolve, 20_000)).then(() => cb()),
    (cb) => new Promise((resolve) => setTimeout(resolve, 20_000)).then(() => cb()),
    (_callback) => delay(20_000),
    (cb) => cb ? void setTimeout(cb, 20_000) : new Promise((resolve) => setTimeout(resolve, 20_000)),
    (cb) => new Promise((resolve) => setTimeout(cb ?? resolve, 19_000)),
    (cb) => delay(19_500).then(() => cb?.()).then(() => delay(500)),
  ];
  const results = closes.map((close) => watch(tryClose({ close })));
  await tick(19_999);
  assertEquals(results.map(({ state }) => state), closes.map(() => "pending"));
  await tick(1);
  assertEquals(results.map(({ state }) => state), closes.map(() => "fulfilled"));
});

test("a callback's error is passed on whatever it says, and though a promise resolves", async () => {
  const error = Object.assign(new Error("The server is not running"), { code: "ERR_SERVER_NOT_RUNNING" });
  const closes = [(cb) => cb(error), (cb) => Promise.resolve(cb(error))];
  const { errors } = await assertRejects(() => closeAll(closes.map((close) => ({ close }))));
  assertEquals(errors, [error, error]);
});

test("no other close is given an argument, and a remote proxy gets only its dispose", async () => {
  const calls = [];
  await closeAll([
    { close: (code) => calls.push(code) },
    { close: (force, callback) => calls.push(force ?? callback) },
    { close: async (callback) => calls.push(await callback) },
    new Proxy({}, { get: (_, key) => () => void calls.push(key) }),
  ]);
  assertEquals(calls, [undefined, undefined, undefined, Symbol.asyncDispose]);
});

it("knex is refused, with what to pass, while a debounced function is still called", async () => {
  const database = knex({ client: "pg" });
  await assertRejects(() => tryClose(database), NotCloseableError, "it has destroy(), but none is called on a guess");
  assertThrows(() => new lib.Scope().use(database), NotCloseableError);
  assertEquals([isCloseable(database), isCloseable(Object.assign(() => {}, { cancel() {} }))], [false, true]);
});

const UNCLOSEABLE = {
  end: () => new pg.Client(),
  quit: () => new Redis({ lazyConnect: true }),
  cancel: () => ({ cancel() {} }),
  destroy: () => knex({ client: "pg" }),
  terminate: () => ({ terminate() {} }),
};
const OWNERS = {
  Pool: (pool) => pool.warm(2),
  KeyedPool: (pool) => Promise.all([pool.warm("a"), pool.warm("b")]),
  SharedPool: (pool) => Promise.all([pool.warm("a"), pool.warm("b")]),
  ResourceStore: (store, create) => ["a", "b"].forEach((name) => store.put(name, create())),
  GarbageCollector: (cache, create) => [1, 2].forEach(() => cache.register(create())),
};

for (const [owner, fill] of Object.entries(OWNERS)) {
  it(`${owner} says once what it leaves open, and nothing of plain data`, async () => {
    for (const [method, make] of [...Object.entries(UNCLOSEABLE), [undefined, () => ({ end: 5 })]]) {
      const [errors, made] = [[], []];
      const create = () => made[made.push(make()) - 1];
      const it = new lib[owner]({ ...owner.endsWith("Pool") && { create }, onError: (error) => errors.push(error) });
      await fill(it, create);
      await it.close();
      assertEquals([made.length, errors.length], [2, method ? 1 : 0]);
      if (method) assertIsError(errors[0], NotCloseableError, `${method}()`);
    }
  });
}

it("errors of another realm are opened too, but not a list that merely has the name", async () => {
  const foreign = runInNewContext(`new AggregateError([1, Object.assign(new Error(), { suppressed: 2, error: 3 })])`);
  const invalid = Object.assign(new Error("invalid"), { errors: ["name is missing"] });
  assertEquals([flattenErrors(foreign), flattenErrors(invalid)], [[1, 2, 3], [invalid]]);
  assertStringIncludes((await assertRejects(() => closeAll([() => Promise.reject(foreign)]))).message, "1; 2; 3");
});
