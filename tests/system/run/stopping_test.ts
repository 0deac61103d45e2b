// Which commands start, and which are ended, once the program has been told to stop.
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { isLockFree, pause, program, runInShell, runProgram, withoutStopNotice } from "../../support/child.ts";
import { CTRL_C, inTerminal, quote } from "../../support/terminal.ts";

const READY = `console.log("ready"); await stopped;`;
const lines = (text) => text.split("\n").filter(Boolean);

it("after a stop, the run of main starts only cleanup, and names what it skips", async () => {
  const { stdout, stderr, signal } = await runProgram(
    `const importedRun = run;
    closeOnExit(() => pause(5).then(() => importedRun("echo", ["on exit"])));
    await main(async ({ run, scope, signal, stopped }) => {
      scope.defer(() => importedRun("echo", ["imported step"]));
      scope.child().defer(async () => { await pause(5); await run("echo", ["step"]); });
      ${READY}
      await run("echo", ["optional"]).catch((error) => console.log(error === signal.reason));
      try {
        await run("echo", ["push"]);
      } finally {
        await run("echo", ["marked"], { cleanup: true });
        await importedRun("echo", ["marked import"], { cleanup: true });
      }
    });`,
    "SIGINT",
  );
  assertEquals(lines(stdout), ["ready", "true", "marked", "marked import", "step", "imported step", "on exit"]);
  assertEquals(lines(stderr).map((line) => /Skipped.*: (.*)/.exec(line)?.[1]), ["echo optional", "echo push"]);
  assertEquals(signal, "SIGINT");
});

it("no command of the body gets through while the steps run", async () => {
  const { stdout, stderr } = await runProgram(
    `await main(async ({ run, scope, stopped }) => {
      const body = (name) => run("echo", [name]).catch(() => {});
      const mutex = new lib.Mutex();
      const woken = Promise.withResolvers();
      scope.defer(() => pause(300));
      scope.defer(() => void setTimeout(() => body("left behind by a step"), 20));
      scope.use(await mutex.acquire());
      mutex.run(() => body("granted by a step"));
      scope.defer(() => (woken.resolve(), pause(50)));
      scope.signal.onabort = () => body("listener");
      scope.use(new lib.Scope()).signal.onabort = () => body("inner listener");
      ${READY}
      await woken.promise;
      await body("woken by a step");
    }, { timeout: 1000 });`,
    "SIGTERM",
  );
  assertEquals(stdout, "ready\n");
  assertEquals(stderr.match(/Skipped/g).length, 5, stderr);
});

it("a loop that retries a skipped command is given up after the timeout, and the scope closes", async () => {
  const { stdout, stderr, signal } = await runProgram(
    `await main(async ({ run, scope, stopped }) => {
      scope.defer(() => console.log("closed"));
      ${READY}
      for (const end = Date.now() + 10_000; Date.now() < end;) await run("echo", ["push"]).catch(() => {});
      console.log("the loop ran to its end");
    }, { timeout: 200 });`,
    "SIGTERM",
  );
  assertEquals([stdout, signal, stderr.match(/Skipped/g).length], ["ready\nclosed\n", "SIGTERM", 1]);
});

it("a command is ended at once if Ctrl-C came while it was being started", async () => {
  // `run` draws an ID between its last look for signals and the start of the process.
  using script = program(`await main(async ({ run }) => {
    crypto.randomUUID = () => {
      fs.writeSync(1, "starting\\n");
      const nap = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
      for (let i = 0; i < 2000 && !fs.existsSync(here + "/pressed"); i++) nap(10);
      nap(200);
      return "id";
    };
    await run("sh", ["-c", "sleep 2; echo pushed"]);
  });`);
  await using terminal = inTerminal(`trap : INT; ${quote(script.command)}; echo "status $?"`);
  await terminal.shows("starting");
  terminal.type(CTRL_C);
  await terminal.shows("^C");
  writeFileSync(join(script.path, "pressed"), "");
  await terminal.shows("status 130");
  assert(!terminal.screen.includes("pushed"), terminal.screen);
});

it("after a stop, a reader of stdout that has stalled does not keep a cleanup command from starting", async () => {
  const reader = "for i in $(seq 400); do test -e $0/undone && break; sleep 0.05; done; cat >/dev/null";
  const { stderr } = await runInShell(
    `"$@" | sh -c '${reader}' "$(dirname "\${@: -1}")"`,
    `await main(async ({ run, scope, stopped }) => {
      scope.defer(() => run("sh", ["-c", "touch undone; echo undone >&2"], { cwd: here }));
      // On Deno this write blocks, so nothing is ever queued.
      if (!globalThis.Deno) process.stdout.write("x".repeat(500_000));
      process.kill(process.pid, "SIGTERM");
      await stopped;
    }, { timeout: 5000 });`,
  );
  assertMatch(stderr, /^undone$/m);
  assert(!stderr.includes("not done within"), stderr);
});

it("after a stop, the imported run still starts, with one warning under main", async () => {
  const twice = `await run("echo", ["push"]); await run("echo", ["push"]);`;
  const { stdout, stderr } = await runProgram(`await main(async ({ stopped }) => { ${READY} ${twice} });`, "SIGTERM");
  assertEquals([stdout, lines(stderr).length], ["ready\npush\npush\n", 1]);
  assertMatch(stderr, /echo push.*the run that main.*cleanup: true/);
});

it("a lockFile that is waiting rejects at the stop, unless it is part of a step", async () => {
  const { stdout, signal } = await runProgram(
    `await main(async ({ scope, signal }) => {
      const [own, foreign] = [here + "/own.lock", here + "/foreign.lock"];
      const held = await lockFile(own);
      const holder = scope.use(await spawn("flock", [foreign, "sh", "-c", "echo; exec sleep 20"]));
      await new Promise((resolve) => holder.value.stdout.once("data", resolve));
      const waits = [own, foreign].map((path) => lockFile(path).catch((error) => console.log(error === signal.reason)));
      const child = scope.child();
      child.defer(async () => { await (await lockFile(own)).release(); console.log("step"); });
      const closing = child.close();
      await pause(100);
      console.log("ready");
      await Promise.all(waits);
      await held.release();
      await closing;
    });`,
    "SIGTERM",
  );
  assertEquals([lines(stdout), signal], [["ready", "true", "true", "step"], "SIGTERM"]);
});

const SLOW = `"sh", ["-c", "echo ready; sleep 0.5; echo finished"]`;

it("a first SIGTERM lets a cleanup command that is under way finish", async () => {
  await Promise.all([
    `await main(({ run, scope }) => scope.defer(() => run(${SLOW})));`,
    `await main(({ run }) => run(${SLOW}, { cleanup: true }).then(() => {}));`,
    `closeOnExit(() => run(${SLOW}));`,
  ].map(async (source) => {
    const { stdout, stderr } = await runProgram(source, "SIGTERM");
    assertEquals([stdout, withoutStopNotice(stderr, "SIGTERM")], ["ready\nfinished\n", ""], source);
  }));
});

it("a cleanup command that Ctrl-C cuts short is reported, with the step's label", async () => {
  using script = program(`await main(({ run, scope }) => {
    scope.defer(() => run("sh", ["-c", "echo ready; exec sleep 20"]), { label: "containers" });
  });`);
  await using terminal = inTerminal(`trap : INT; ${quote(script.command)}; echo "status $?"`);
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("status 130");
  assertMatch(terminal.screen, /SIGINT cut short the cleanup of containers: sh -c/);
});

it("a cleanup command whose script ignores SIGINT finishes in spite of Ctrl-C", async () => {
  using script = program(`await main(({ run, scope }) => {
    scope.defer(() => run("trap '' INT; echo ready; sleep 1 && echo tidied", [], { shell: true }));
  });`);
  await using terminal = inTerminal(`trap : INT; ${quote(script.command)}; echo "status $?"`);
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("status 130");
  assertMatch(terminal.screen, /tidied/);
});

it("one command that fails in a TaskGroup gives its message and its status", async () => {
  const { stderr, status } = await runProgram(`await main(async ({ run }) => {
    await using group = new lib.TaskGroup();
    group.spawn((signal) => run("sleep", ["20"], { signal }));
    group.spawn(() => run("sh", ["-c", "exit 7"]));
  });`);
  assertMatch(stderr, /^Command exited with status 7: sh -c .*\n$/);
  assertEquals(status, 7);
});

/** Every step is optional, so that only `run` itself can stop the script. */
const scriptWith = (bindings) =>
  `await main(async ({ ${bindings}, scope, signal }) => {
    const command = (name, options) => run("sh", ["-c", "sleep 0.03; echo $0 >>log", name], { cwd: here, ...options });
    scope.defer(() => command("last cleanup"));
    await using lock = await lockFile(here + "/lock");
    await using folder = await tempDir({ dir: here, prefix: "work-" });
    try {
      console.log("ready");
      for (let step = 0; step < 6; step++) {
        await pause(60);
        const line = signal.aborted ? "echo late >>log" : "sleep 0.03";
        await run("sh", ["-c", line], { cwd: here }).catch(() => {});
      }
      await new Promise((resolve) => signal.aborted ? resolve() : signal.onabort = resolve);
    } finally {
      await command("first cleanup", { cleanup: true });
    }
  });`;

async function interruptAfter(delay, bindings) {
  using script = program(scriptWith(bindings));
  await using terminal = inTerminal(`trap : INT; ${quote(script.command)}; echo "status $?"`);
  await terminal.shows("ready");
  await pause(delay);
  terminal.type(CTRL_C);
  await terminal.shows("status");
  assertStringIncludes(terminal.screen, "status 130");
  assertEquals(readdirSync(script.path).filter((name) => name.startsWith("work-")), []);
  assert(await isLockFree(join(script.path, "lock")));
  return lines(readFileSync(join(script.path, "log"), "utf8"));
}

let seed = Number(process.env.MODEL_SEED ?? 20261225);
const DELAYS = Array.from({ length: 8 }, () => (seed = seed * 48271 % 2147483647) % 500);
const CLEANUPS = ["first cleanup", "last cleanup"];

it("Ctrl-C at random moments: no step starts after it, every cleanup command runs, and nothing is left", async () => {
  for (let i = 0; i < DELAYS.length; i += 4) {
    const logs = await Promise.all(DELAYS.slice(i, i + 4).map((delay) => interruptAfter(delay, "run")));
    assertEquals(logs, logs.map(() => CLEANUPS));
  }
});

it("the same script with the imported run goes on after Ctrl-C", async () => {
  assert((await interruptAfter(0, "stopped")).includes("late"));
});
