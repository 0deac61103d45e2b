// A close that cannot finish says who holds it up, and one that is only slow says nothing.
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { writeFileSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { Mutex } from "../../../mod.ts";
import { inProject, isVersion, pause, program, runProgram, RUNTIME, start, until } from "../../support/child.ts";

const HEADING = "Cannot finish closing: the process has run out of work";
const FORGET = `const pool = new lib.Pool({ name: "orders", create: () => ({}) });
  const lease = await pool.acquire({ purpose: "report" });`;
const count = (text, part) => text.split(part).length - 1;

/** Runs a module that has only the root entry, no timer of the tests' own, and on Deno no permission. */
async function runPlain(source) {
  const module = `import * as lib from ${JSON.stringify(inProject("mod.ts"))}; ${source}`;
  using script = program("", { flags: RUNTIME === "deno" ? ["run", "--no-prompt"] : [] });
  writeFileSync(script.command.at(-1), module);
  await using running = start(script.command, { timeout: 30_000 });
  return await running.done;
}

function assertReportedOnce(stderr) {
  assertEquals(count(stderr, HEADING), 1, stderr);
  assertMatch(stderr, /pool "orders": 1 of \d+ in use \(report\)/);
}

const inParallel = (cases, check) => Promise.all(cases.map(check));

it("without main, a forgotten lease is reported once, and the exit code is the runtime's own", async () => {
  const [awaited, pending] = await inParallel([
    `${FORGET} await pool.close();`,
    `(async () => { ${FORGET} await pool.close(); })();`,
  ], runPlain);
  assertReportedOnce(awaited.stderr);
  assertReportedOnce(pending.stderr);
  assertEquals(pending.status, 0);
  // Bun 1.4 never gives up on a top-level `await`, so there the program runs until its timeout.
  if (isVersion("bun", "1.4")) assertEquals(awaited.signal, "SIGTERM");
  else assertEquals(awaited.status, RUNTIME === "deno" ? 1 : 13);
});

it("each kind of owner names its holders", async () => {
  const { stderr } = await runPlain(`const create = () => ({});
    const hold = (owner, ...key) => {
      owner.acquire(...key, { purpose: "for " + owner.constructor.name }).then(() => owner.close());
    };
    for (const owner of [new lib.Mutex(), new lib.Semaphore(2), new lib.Limiter({ limit: 2 })]) hold(owner);
    for (const owner of [new lib.KeyedMutex(), new lib.KeyedPool({ create }), new lib.SharedPool({ create })]) {
      hold(owner, "key");
    }`);
  for (const kind of ["Mutex", "Semaphore", "Limiter", "KeyedMutex", "KeyedPool", "SharedPool"]) {
    assertStringIncludes(stderr, `(for ${kind})`);
  }
});

it("while leaks are tracked, the holder's line is printed once, with or without onError", async () => {
  await inParallel(["{}", "{ onError() {} }"], async (options) => {
    const { stderr } = await runPlain(`lib.trackLeaks(); const mutex = new lib.Mutex(${options});
      mutex.tryAcquire({ purpose: "report" });
      mutex.close();`);
    assertEquals(count(stderr, 'for "report"'), 1, stderr);
    assertMatch(stderr, /for "report".*\n.*program\.mjs:2/);
  });
});

it("nothing is printed for a close that is slow, is saved at beforeExit, or is cut short by process.exit", async () => {
  const slowChild = `(await import("node:child_process")).exec("sleep 2.5", () => lease.release());`;
  const results = await Promise.all([
    runPlain(`${FORGET} setTimeout(() => lease.release(), 2500); await pool.close();`),
    runPlain(`${FORGET} pool.close(); process.once("beforeExit", () => setTimeout(() => lease.release(), 10));`),
    runPlain(`${FORGET} pool.close(); setTimeout(() => process.exit(0), 10);`),
    runProgram(`await main(async ({ signal }) => { ${FORGET} ${slowChild} await pool.close(); });`),
    runProgram(`await main(async ({ signal }) => {
      ${FORGET} setNodeTimeout(() => lease.release(), 50).unref(); await pool.close(); await pause(10);
    });`),
  ]);
  assertEquals(results.map(({ status, stderr }) => [status, stderr]), results.map(() => [0, ""]));
});

it("the idle second before a report counts from the end of the last child", async () => {
  const { status, stderr } = await runProgram(`await main(async ({ signal }) => {
    ${FORGET}
    (await import("node:child_process")).exec("sleep 2", () => setNodeTimeout(() => lease.release(), 400).unref());
    await pool.close();
  });`);
  assertEquals([status, stderr], [0, ""]);
});

it("under main, a forgotten lease is reported once, and a signal still stops the program", async () => {
  await inParallel(
    ["await main(async ()", "main(async ()", "await main(async ({ signal })", "main(async ({ signal })"],
    async (opening) => {
      using script = program(`${opening} => {
        ${FORGET} process.on("SIGTERM", () => lease.release()); await pool.close(); console.log("closed");
      });`);
      await using running = start(script.command);
      await until(`the report of ${opening}`, () => running.ended || running.stderr.includes("(report)"), 20_000);
      await pause(200);
      assertReportedOnce(running.stderr);
      running.kill("SIGTERM");
      const { signal, stdout } = await running.done;
      assertEquals([signal, stdout], ["SIGTERM", "closed\n"]);
    },
  );
});

it("closes share their listeners, and leave none behind", async () => {
  const listeners = () => process.listenerCount("beforeExit") + process.listenerCount("exit");
  const before = listeners();
  const mutexes = Array.from({ length: 20 }, () => new Mutex());
  const leases = mutexes.map((mutex) => mutex.tryAcquire());
  const closes = mutexes.map((mutex) => mutex.close());
  await pause(5);
  assertEquals(listeners(), before + 2);
  for (const lease of leases) lease.release();
  await Promise.all(closes);
  assertEquals(listeners(), before);
});

it("a close works where there is no process, as in a browser", async () => {
  const { stdout, stderr } = await runPlain(`Object.defineProperty(globalThis, "process", { value: undefined });
    ${FORGET} setTimeout(() => lease.release(), 10); await pool.close(); console.log("closed");`);
  assertEquals([stdout, stderr], ["closed\n", ""]);
});
