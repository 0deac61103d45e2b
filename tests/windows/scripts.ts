import { lockFile, spawn, tempDir, tryLockFile } from "@leasehold/leasehold/system";
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { NODE, outcomeOf, script, STAY } from "./support.ts";

const ENDINGS = [
  { name: "a return", source: "", status: 0 },
  { name: "a throw", source: 'throw new Error("failed");', status: 1 },
  { name: "process.exit(3)", source: "process.exit(3);", status: 3 },
  { name: "a throw in a timer", source: 'setTimeout(() => { throw new Error("failed"); });', status: 1 },
  { name: "a failed command", source: 'await run(process.execPath, ["-e", "process.exit(7)"]);', status: 7 },
];

for (const ending of ENDINGS) {
  test(`main cleans up after ${ending.name}, and exits with ${ending.status}`, () => {
    const { status, stdout } = outcomeOf(`await main(async ({ signal }) => {
      console.log((await tempDir()).value);
      closeOnExit(() => console.log("closed"));
      ${ending.source}
      await new Promise((resolve) => setTimeout(resolve, 50));
    });`);
    const [folder = "", ...rest] = stdout.split("\n");
    assert.deepEqual({ status, rest }, { status: ending.status, rest: ["closed"] });
    assert.match(folder, /^[A-Z]:\\/);
    assert.equal(existsSync(folder), false);
  });
}

test("closeOnExit finishes asynchronous cleanup after a crash, without main", () => {
  const outcome = outcomeOf(`
    closeOnExit(() => new Promise((resolve) => setTimeout(resolve, 20)).then(() => console.log("closed")));
    setTimeout(() => { throw new Error("failed"); });`);
  assert.deepEqual(outcome, { status: 1, stdout: "closed" });
});

test("tempDir removes its contents, read-only files too", async () => {
  await using folder = await tempDir();
  const path = folder.value;
  mkdirSync(join(path, "inner"));
  writeFileSync(join(path, "inner", "file"), "text", { mode: 0o444 });
  await folder.release();
  assert.equal(existsSync(path), false);
});

test("a lock keeps another process out until its release", async () => {
  await using folder = await tempDir();
  const file = join(folder.value, "job.lock");
  const probe = 'console.log(await tryLockFile(process.argv[1]) ? "got" : "held");';
  await using lock = await lockFile(file);
  assert.equal(outcomeOf(probe, file).stdout, "held");
  assert.equal(outcomeOf(probe, join(folder.value, "JOB.LOCK")).stdout, "held");
  await lock.release();
  assert.equal(outcomeOf(probe, file).stdout, "got");
});

test("lockFile waits for another process, and gets the lock when that is killed", async () => {
  await using folder = await tempDir();
  const file = join(folder.value, "job.lock");
  await using holder = await spawn(NODE, script(`await lockFile(process.argv[1]); console.log("held"); ${STAY}`, file));
  await once(holder.value.stdout!, "data");
  assert.equal(await tryLockFile(file), undefined);
  await assert.rejects(lockFile(file, { timeout: 100 }), { name: "TimeoutError" });
  const waiting = lockFile(file, { timeout: 30_000 });
  holder.value.kill("SIGKILL");
  await using lock = await waiting;
  assert.equal(lock.value, file);
});
