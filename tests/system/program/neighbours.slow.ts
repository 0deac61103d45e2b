// closeOnExit and main beside what else real programs have: error trackers, other exit hooks, pipes and workers.
import { assertEquals, assertStringIncludes } from "@std/assert";
import { cpSync } from "node:fs";
import { createServer } from "node:http";
import { it } from "node:test";
import { inProject, pause, program, runInShell, runProgram, RUNTIME, start, tempFolder } from "../../support/child.ts";

const CLOSE = 'async () => { await pause(50); console.log("closed"); }';
const HOLDERS = {
  closeOnExit: (rest) => `closeOnExit(${CLOSE}); setInterval(() => {}, 1000); ${rest}`,
  main: (rest) => `await main(async ({ scope, stopped }) => { scope.defer(${CLOSE}); ${rest}; await stopped; })`,
};
const tracker = (verdict) =>
  `process.on("uncaughtException", (error) => {
    if (process.listenerCount("uncaughtException") > 1) return;
    ${verdict}
  });`;

const NEIGHBOURS = {
  "a tracker that exits when alone": tracker('console.error(error); process.exit(1); console.log("after exit")'),
  "a tracker that exits later": tracker("console.error(error); pause(50).then(() => process.exit(1))"),
  "a tracker that throws again": tracker("throw error"),
  "node:domain": 'import "node:domain";',
};

for (const [holder, hold] of Object.entries(HOLDERS)) {
  for (const [neighbour, source] of Object.entries(NEIGHBOURS)) {
    it(`${holder}: beside ${neighbour}, a crash is printed, closes and gives 1`, async () => {
      const { status, stdout, stderr } = await runProgram(source + hold("setTimeout(crash)"));
      assertEquals([status, stdout, stderr.split("the crash").length], [1, "closed\n", 2]);
    });
  }

  it(`${holder}: a handler that handles keeps the process going, and a later exit is not held up`, async () => {
    const { status, stdout, stderr } = await runProgram(
      `process.on("uncaughtException", () => console.log("handled"));
      process.once("uncaughtException", () => console.log("once"));` +
        hold("setTimeout(crash); setTimeout(crash, 20); setTimeout(() => process.exit(5), 200)"),
    );
    assertEquals([status, stdout, stderr], [5, "handled\nonce\nhandled\n", ""]);
  });

  it(`${holder}: with two copies of the package, a crash is printed once and both close`, async () => {
    using copy = tempFolder();
    cpSync(inProject("src"), copy.path, { recursive: true });
    const { status, stdout, stderr } = await runProgram(
      `(await import(${JSON.stringify(`${copy.path}/system/mod.ts`)}))
        .closeOnExit(async () => { await pause(200); console.log("other closed"); });` + hold("setTimeout(crash)"),
    );
    assertEquals([status, stdout, stderr.split("the crash").length], [1, "closed\nother closed\n", 2]);
  });

  it(`${holder}: SIGHUP closes, also beside signal-exit, unless the program listens for it`, async () => {
    const ready = hold('console.log("ready")');
    const results = await Promise.all([
      runProgram(ready, "SIGHUP"),
      runProgram(`import { onExit } from "signal-exit"; onExit(() => {}); ${ready}`, "SIGHUP"),
      runProgram(`process.once("SIGHUP", () => console.log("reload")); ${ready}`, "SIGHUP", 300, "SIGTERM"),
    ]);
    const [hangUp, term] = holder === "main" ? ["SIGHUP", "SIGTERM"] : [129, 143];
    assertEquals(results.map(({ status, signal, stdout }) => [status ?? signal, stdout]), [
      [hangUp, "ready\nclosed\n"],
      [hangUp, "ready\nclosed\n"],
      [term, "ready\nreload\nclosed\n"],
    ]);
  });

  it(`${holder}: under nohup SIGHUP does nothing, except on Node, which would die of it`, async () => {
    using script = program(hold('console.log("ready")'));
    await using running = start(["nohup", ...script.command]);
    await running.printed("ready");
    running.kill("SIGHUP");
    await pause(300);
    running.kill("SIGTERM");
    const { status, signal, stdout } = await running.done;
    const expected = RUNTIME === "node" ? { main: "SIGHUP", closeOnExit: 129 } : { main: "SIGTERM", closeOnExit: 143 };
    assertEquals([status ?? signal, stdout], [expected[holder], "ready\nclosed\n"]);
  });

  it(`${holder}: steady output into 2>&1 | head -1 cleans up and ends`, async () => {
    using marks = tempFolder();
    const { status } = await runInShell(
      `"$@" 2>&1 | head -1`,
      `closeOnExit(async () => { await pause(100); fs.mkdirSync(${JSON.stringify(`${marks.path}/closed`)}); });` +
        hold('setInterval(() => process.stdout.write("line\\n"), 1)'),
    );
    assertEquals(status, holder === "main" ? 141 : 1);
    assertEquals((await start(["ls", marks.path]).done).stdout, "closed\n");
  });

  it(`${holder}: output is never ended, so an exit listener and the parent can still write`, async () => {
    const { stdout } = await runInShell(
      '"$@"; echo parent',
      'process.on("exit", () => process.stdout.write("exit\\n"));' + hold("setTimeout(crash)"),
    );
    assertEquals(stdout, "closed\nexit\nparent\n");
  });

  it(`${holder}: a crash in a worker closes, and then reaches the parent`, async () => {
    const { status, stdout, stderr } = await runProgram(`
      import { isMainThread, Worker } from "node:worker_threads";
      if (isMainThread) {
        new Worker(new URL(import.meta.url)).on("error", async (error) => {
          await pause(100);
          console.log("parent:", error.message);
        });
      } else { ${hold("setTimeout(crash)")} }`);
    assertEquals([status, stdout], [0, "closed\nparent: the crash\n"], stderr);
  });
}

it("beside Sentry, a crash is reported, printed and closed, and gives 1", async () => {
  let reported = "";
  const server = createServer((request, response) =>
    request.on("data", (data) => reported += data).on("end", () => response.end("{}"))
  );
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { status, stdout, stderr } = await runProgram(`
    import * as Sentry from "@sentry/node";
    Sentry.init({
      dsn: "http://key@127.0.0.1:${server.address().port}/1",
      defaultIntegrations: [Sentry.onUncaughtExceptionIntegration()],
    });
    ${HOLDERS.closeOnExit("setTimeout(crash)")}`).finally(() => server.close());
  assertEquals([status, stdout], [1, "closed\n"], stderr);
  assertStringIncludes(stderr, "the crash");
  assertStringIncludes(reported, "the crash");
});

for (const exit of ["process.exit", ...RUNTIME === "deno" ? ["Deno.exit"] : []]) {
  it(`closeOnExit: ${exit}(3) closes what closes synchronously, and begins nothing else`, async () => {
    const { status, stdout, stderr } = await runProgram(`
      closeOnExit(lib.finalizerFn(() => console.log("older")));
      closeOnExit(crash, { label: "broken" });
      closeOnExit(async () => console.log("function"));
      closeOnExit(lib.closerFn(() => console.log("closer")));
      closeOnExit({ async close() { console.log("object"); } });
      closeOnExit(() => console.log("newer"));
      ${exit}(3);`);
    assertEquals([status, stdout, stderr], [3, "newer\nolder\n", "Cannot close broken on exit: Error: the crash\n"]);
  });

  it(`closeOnExit: a close that fails at ${exit}(0) gives 1`, async () => {
    assertEquals((await runProgram(`closeOnExit(crash); ${exit}(0);`)).status, 1);
  });
}
