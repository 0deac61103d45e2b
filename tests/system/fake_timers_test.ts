// Waits on real processes and files under fake timers that nobody advances. tests/runners adds Vitest and Jest.
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { inProject, isAlive, isVersion, program, runProgram, RUNTIME, start } from "../support/child.ts";
import { inTerminal, quote } from "../support/terminal.ts";

const SYSTEM = JSON.stringify(inProject("src/system/mod.ts"));
const WAITS = JSON.stringify(inProject("tests/fixtures/real_waits.mjs"));
const TEST_COMMAND = { deno: ["test", "--allow-all", "--no-check"], bun: ["test", "--timeout=25000"], node: [] };

const CLOCKS = {
  sinon: {
    imports: 'import FakeTimers from "@sinonjs/fake-timers"; import { test } from "node:test";',
    // The streams and child processes of the runtimes need `nextTick` themselves.
    install: 'const clock = FakeTimers.install({ toNotFake: ["nextTick"] });',
    uninstall: "clock.uninstall();",
  },
  "node:test": {
    imports: 'import { mock, test } from "node:test";',
    install: "mock.timers.enable();",
    uninstall: "mock.timers.reset();",
  },
  "bun:test": {
    imports: 'import { jest, test } from "bun:test";',
    install: "jest.useFakeTimers();",
    uninstall: "jest.useRealTimers();",
  },
};
if (RUNTIME !== "bun") delete CLOCKS["bun:test"];
if (isVersion("deno", "2.8.0")) delete CLOCKS["node:test"];

/** Runs the body as the one test of a file, under the runtime's own runner. */
async function assertPasses(imports, body) {
  using script = program("");
  const file = join(script.path, "clock.test.mjs");
  writeFileSync(file, `${imports} test("waits", async () => { ${body}; console.log("The end"); });`);
  const command = ["timeout", "--signal=KILL", "30", process.execPath, ...TEST_COMMAND[RUNTIME], file];
  const { status, stdout, stderr } = await start(command, { cwd: script.path, env: { NODE_TEST_CONTEXT: undefined } })
    .done;
  assert(status === 0 && stdout.includes("The end"), stdout + stderr);
}

for (const [name, { imports, install, uninstall }] of Object.entries(CLOCKS)) {
  it(`every wait ends under the fake timers of ${name}, installed even before the import`, async () => {
    await assertPasses(
      `${imports} import { waitInEveryWay } from ${WAITS};`,
      `${install} try { await waitInEveryWay(await import(${SYSTEM})); } finally { ${uninstall} }`,
    );
  });

  it(`a wait that began before the fake timers of ${name} still ends, or is cancelled`, async () => {
    await assertPasses(
      `${imports} import { lockFile, spawn } from ${SYSTEM};`,
      `const child = await spawn("sleep", ["40"], { timeout: 200 });
      const first = await lockFile("a.lock");
      const second = lockFile("a.lock", { timeout: 60_000 });
      ${install}
      await child.exited;
      await child.release();
      await first.release();
      await (await second).release();
      ${uninstall}`,
    );
  });
}

it("a fake clock neither sees the timers of a command nor runs them out", async () => {
  const { status, stdout } = await runProgram(`import FakeTimers from "@sinonjs/fake-timers";
    const clock = FakeTimers.install({ toNotFake: ["nextTick"] });
    const child = await spawn("cat", [], { timeout: 20_000 });
    console.log(clock.countTimers());
    clock.tick(3_600_000);
    child.value.stdin.end();
    console.log((await child.exited).signal);
    await child.release();`);
  assertEquals([status, stdout], [0, "0\nnull\n"]);
});

it("a wait with a timeout keeps the process alive under a fake clock", async () => {
  const { status, stdout } = await runProgram(`import FakeTimers from "@sinonjs/fake-timers";
    FakeTimers.install({ toNotFake: ["nextTick"] });
    const lock = await lockFile(here + "/lock");
    lockFile(lock.value, { timeout: 200 }).catch((error) => console.log(error.name)).finally(() => lock.release());`);
  assertEquals([status, stdout], [0, "TimeoutError\n"]);
});

it("a command in a terminal does not wait for an orphan with no environment under a fake clock", async () => {
  using script = program(`import FakeTimers from "@sinonjs/fake-timers";
    FakeTimers.install({ toNotFake: ["nextTick"] });
    const line = "env -i sleep 10 >/dev/null 2>&1 & echo $!; while grep -qxv sleep /proc/$!/comm; do sleep 0.05; done";
    const { stdout } = await run("sh", ["-c", line], { capture: true });
    const stat = fs.readFileSync("/proc/" + Number(stdout) + "/stat", "utf8");
    console.log("orphan", stat.split(" ")[2]);
    process.kill(Number(stdout));`);
  await using terminal = inTerminal(quote(script.command));
  await terminal.shows("orphan S");
  assertEquals(await terminal.done, 0);
});

it("the grace at an exit runs out under a fake clock", async () => {
  using script = program(`import { Worker } from "node:worker_threads"; new Worker(here + "/worker.mjs");`);
  // A worker ends its children itself as it exits, and does not leave them to the watchdog.
  writeFileSync(
    join(script.path, "worker.mjs"),
    `import FakeTimers from "@sinonjs/fake-timers";
    import { writeSync } from "node:fs";
    import process from "node:process";
    import { spawn } from ${SYSTEM};
    const child = await spawn("sh", ["-c", "trap '' TERM; echo; exec sleep 40"], { grace: 50 });
    await new Promise((resolve) => child.value.stdout.once("data", resolve));
    writeSync(1, "child " + child.value.pid);
    FakeTimers.install({ toFake: ["setTimeout", "performance"] });
    process.exit();`,
  );
  const { status, stdout } = await start(script.command).done;
  assertStringIncludes(stdout, "child ");
  assertEquals([status, isAlive(Number(stdout.split(" ")[1]))], [0, false]);
});
