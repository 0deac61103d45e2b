import { CancellableLifetime, closeAll, closerFn, IDPool } from "@leasehold/leasehold";
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import process from "node:process";
import { test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";

test("this is Node 22 for Windows", () => {
  assert.equal(process.platform, "win32");
  assert.match(process.version, /^v22\./);
});

test("a lifetime waits for its leases, and their numbers go back", async () => {
  const jobs = new CancellableLifetime();
  const workers = new IDPool();
  const finished: number[] = [];
  async function work() {
    using _job = jobs.checkout();
    using worker = workers.lease();
    await delay(10);
    finished.push(worker.value);
  }
  const working = Promise.all([work(), work()]);
  await jobs.cancel();
  assert.equal(new Set(finished).size, 2);
  using next = workers.lease();
  assert.equal(next.value, finished[0]);
  await working;
});

test("closeAll closes a server, though another closer fails", async () => {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const failing = closerFn(() => {
    throw new Error("stuck");
  });
  await assert.rejects(closeAll([failing, server]));
  assert.equal(server.listening, false);
});
