import { assertEquals, assertRejects, assertStrictEquals, assertStringIncludes } from "@std/assert";
import fc from "fast-check";
import { readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { TimeoutError } from "../../../mod.ts";
import { lockFile, spawn, tryLockFile } from "../../../src/system/mod.ts";
import { childrenOf, isLockFree, pause, program, runProgram, RUNTIME, start, tempFolder } from "../../support/child.ts";

it("lockFile and flock(1) keep each other out, and a child does not inherit the lock", async () => {
  using folder = tempFolder();
  const path = `${folder.path}/-a $(lock)\n`;
  const lock = await lockFile(path, { timeout: 0 });
  await using _child = await spawn("sleep", ["30"]);
  assertEquals([lock.value, await isLockFree(path)], [path, false]);
  await lock.release();
  await using theirs = start(["flock", "-n", path, "sh", "-c", "echo ready; sleep 0.5"]);
  await theirs.printed("ready");
  await assertRejects(() => lockFile(path, { timeout: 0 }), TimeoutError, "held by another process");
  await using _again = await lockFile(path);
  assertEquals((await theirs.done).status, 0);
});

it("a paused holder keeps the lock and is named, and a dead one's is free at once", async () => {
  using script = program(
    `await lockFile(here + "/lock", { purpose: 'a "deploy"' }); console.log("ready"); await pause(30_000)`,
  );
  const path = `${script.path}/lock`;
  await using holder = start(script.command);
  await holder.printed("ready");
  holder.kill("SIGSTOP");
  for (const timeout of [0, 200]) {
    const message = `within ${timeout} ms: held by process ${holder.child.pid}, for "a \\"deploy\\""`;
    await assertRejects(() => lockFile(path, { timeout }), TimeoutError, message);
  }
  const signal = AbortSignal.timeout(100);
  assertStrictEquals(await assertRejects(() => lockFile(path, { signal })), signal.reason);
  assertEquals(childrenOf(process.pid, "flock"), []);
  holder.kill("SIGKILL");
  await holder.done;
  await using flock = start(["flock", path, "sh", "-c", "echo ready; sleep 0.3"]);
  await flock.printed("ready");
  await assertRejects(() => lockFile(path, { timeout: 0 }), TimeoutError, "held by another process");
  await flock.done;
  await using _lock = await lockFile(path, { timeout: 0 });
});

it("within one process there is one holder, by any name of the file", async () => {
  using folder = tempFolder();
  await using _lock = await lockFile(`${folder.path}/lock`, { purpose: "first" });
  symlinkSync("lock", `${folder.path}/link`);
  for (const name of ["lock", "./lock", "link"]) {
    const message = `held by process ${process.pid}, for "first"`;
    await assertRejects(() => lockFile(`${folder.path}/${name}`, { timeout: 20 }), TimeoutError, message);
  }
});

it("lockFile leaves a file's own contents alone, and locks a folder too", async () => {
  using folder = tempFolder();
  writeFileSync(`${folder.path}/data`, "precious");
  for (const path of [`${folder.path}/data`, folder.path]) {
    await using _lock = await lockFile(path);
    assertEquals(await isLockFree(path), false);
  }
  assertEquals(readFileSync(`${folder.path}/data`, "utf8"), "precious");
  const lock = await lockFile(`${folder.path}/log`);
  writeFileSync(lock.value, "appended\n", { flag: "a" });
  await lock.release();
  assertStringIncludes(readFileSync(`${folder.path}/log`, "utf8"), "appended\n");
});

it("a waiter whose file was deleted locks the one that is there now", async () => {
  using folder = tempFolder();
  const path = `${folder.path}/lock`;
  await using theirs = start(["flock", path, "sh", "-c", "echo ready; sleep 0.5"]);
  await theirs.printed("ready");
  const waiting = lockFile(path);
  await pause(200);
  rmSync(path);
  await using _lock = await waiting;
  assertEquals(await isLockFree(path), false);
  await theirs.done;
});

it("lockFile says why it cannot lock", async () => {
  assertEquals((await assertRejects(() => lockFile("/no/such/lock"))).code, "ENOENT");
  await assertRejects(() => lockFile(), TypeError, '"path"');
  await assertRejects(() => lockFile("lock", { timeout: -1 }), RangeError, '"timeout"');
  using script = program(`await lockFile(here + "/lock"); console.log("locked")`);
  const { stdout, stderr } = await start(script.command, { env: { PATH: script.path } }).done;
  if (RUNTIME === "deno") assertEquals(stdout, "locked\n");
  else assertStringIncludes(stderr, "the command flock cannot be run");
});

it("three processes count under one lock, and lose nothing", async () => {
  using folder = tempFolder();
  const count = `${folder.path}/count`;
  writeFileSync(count, "0");
  const source = `for (let i = 0, file = ${JSON.stringify(count)}; i < 10; i++) {
    await using lock = await lockFile(file + ".lock");
    const seen = Number(fs.readFileSync(file, "utf8"));
    await pause(2);
    fs.writeFileSync(file, String(seen + 1));
  }`;
  await Promise.all([1, 2, 3].map(() => runProgram(source)));
  assertEquals(readFileSync(count, "utf8"), "30");
});

it("tryLockFile gives undefined while another process holds the lock, and the lock once it is free", async () => {
  using script = program(`await lockFile(here + "/lock"); console.log("ready"); await pause(30_000)`);
  const path = `${script.path}/lock`;
  await using holder = start(script.command);
  await holder.printed("ready");
  assertStrictEquals(await tryLockFile(path), undefined);
  await assertRejects(() => lockFile(path, { timeout: 0 }), TimeoutError, `held by process ${holder.child.pid}`);
  holder.kill("SIGKILL");
  await holder.done;
  const lock = await tryLockFile(path, { purpose: "backup" });
  assertEquals([lock.value, await isLockFree(path)], [path, false]);
  await assertRejects(() => lockFile(path, { timeout: 0 }), TimeoutError, `process ${process.pid}, for "backup"`);
  await lock.release();
  assertEquals([await isLockFree(path), readFileSync(path, "utf8")], [true, ""]);
});

it("tryLockFile gives one lock within a process, by any name, and does not pass a waiter", async () => {
  using folder = tempFolder();
  const path = `${folder.path}/lock`;
  symlinkSync("lock", `${folder.path}/link`);
  const [first, second] = await Promise.all([tryLockFile(path), tryLockFile(path)]);
  assertEquals([first.value, second, await tryLockFile(`${folder.path}/link`)], [path, undefined, undefined]);
  const waiting = lockFile(path);
  const releasing = first.release();
  assertStrictEquals(await tryLockFile(path), undefined);
  await releasing;
  await (await waiting).release();
  await using last = await tryLockFile(`${folder.path}/link`);
  assertEquals(last.released, false);
});

it("tryLockFile rejects for any cause but a holder, each time", async () => {
  for (let i = 0; i < 2; i++) assertEquals((await assertRejects(() => tryLockFile("/no/such/lock"))).code, "ENOENT");
  await assertRejects(() => tryLockFile(), TypeError, '"path"');
  await assertRejects(() => tryLockFile("/no/such/lock", { purpose: 1 }), TypeError, '"purpose"');
  await assertRejects(() => tryLockFile("/no/such/lock", null), TypeError, "options");
});

it("model: with random tries, timeouts and aborts there is one holder at most, and the lock ends up free", async () => {
  using folder = tempFolder();
  symlinkSync("lock", `${folder.path}/link`);
  const maybe = fc.option(fc.nat(30), { nil: undefined, freq: 2 });
  const caller = fc.record({
    take: fc.constantFrom(lockFile, tryLockFile),
    name: fc.constantFrom("lock", "link"),
    delay: fc.nat(10),
    timeout: maybe,
    abort: maybe,
  });
  const property = fc.asyncProperty(fc.array(caller, { minLength: 3, maxLength: 6 }), async (callers) => {
    let inside = 0;
    await Promise.all(callers.map(async ({ take, name, delay, timeout, abort }) => {
      await pause(delay);
      const signal = abort === undefined ? undefined : AbortSignal.timeout(abort);
      const options = take === lockFile ? { timeout, signal } : {};
      await using lock = await take(`${folder.path}/${name}`, options).catch((error) => {
        if (error !== signal?.reason && !(timeout !== undefined && error instanceof TimeoutError)) throw error;
      });
      if (!lock) return;
      assertEquals(++inside, 1);
      await pause(3);
      inside--;
    }));
    assertEquals([await isLockFree(`${folder.path}/lock`), childrenOf(process.pid, "flock")], [true, []]);
  });
  await fc.assert(property, {
    seed: Number(process.env.MODEL_SEED ?? 1),
    numRuns: Number(process.env.MODEL_RUNS ?? 10),
  });
});
