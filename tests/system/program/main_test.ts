import { assert, assertEquals, assertMatch, assertRejects, assertStringIncludes } from "@std/assert";
import { existsSync } from "node:fs";
import { it } from "node:test";
import { main } from "../../../src/system/mod.ts";
import { isVersion, program, runInShell, runProgram, start, until } from "../../support/child.ts";

/** A body with a `using` block and a step in its scope, which both take a moment to close. */
const unwinding = (rest, options = "{}") => `
  const closing = (name) => lib.closerFn(async () => { await pause(50); console.log(name); });
  await main(async ({ signal, stopped, scope }) => {
    scope.use(closing("scope"));
    await using block = closing("block");
    console.log("ready");
    ${rest}
  }, ${options});
  console.log("after main");`;
const UNWOUND = "ready\nblock\nscope\n";
const outcome = ({ status, signal, stdout, stderr }) => [status ?? signal, stdout, stderr];

for (
  const [rest, expected] of [
    ["setInterval(() => {}, 100)", 0],
    ["return 7", 7],
    ["process.exitCode = 4", 4],
    ["process.exitCode = 4; return 0", 0],
  ]
) {
  it(`main: a body that ends with "${rest}" gives status ${expected}`, async () => {
    assertEquals(outcome(await runProgram(unwinding(rest))), [expected, UNWOUND, ""]);
  });
}

for (
  const [rest, signal, expected = signal] of [
    ["await stopped", "SIGINT"],
    ["await stopped; signal.throwIfAborted()", "SIGTERM"],
    ['await (await import("node:timers/promises")).setTimeout(30_000, 0, { signal })', "SIGHUP"],
    ["stopped.then(() => signal.throwIfAborted()); await stopped", "SIGINT"],
    ["await stopped; return 0", "SIGTERM", 0],
  ]
) {
  it(`main: ${signal}, sent twice, unwinds "${rest}" quietly, and ends with ${expected}`, async () => {
    assertEquals(outcome(await runProgram(unwinding(rest), signal, 5, signal)), [expected, UNWOUND, ""]);
  });
}

for (
  const [rest, printed] of [
    ["crash()", "the crash"],
    ["setTimeout(crash); await stopped; return 0", "the crash"],
    ["pause(1).then(crash); await stopped", "the crash"],
    ["scope.defer(crash)", "the crash"],
    ["AbortSignal.abort().throwIfAborted()", "abort"],
    ["return 256", "from 0 to 255, got 256"],
    ["await main(() => {})", "already running"],
  ]
) {
  it(`main: "${rest}" is printed, unwinds and gives 1`, async () => {
    const { status, stdout, stderr } = await runProgram(unwinding(rest));
    assertEquals([status, stdout], [1, UNWOUND]);
    assertStringIncludes(stderr, printed);
  });
}

it("main: an error after a signal is printed with all that it wraps, and gives 1", async () => {
  const { status, stderr } = await runProgram(
    unwinding(`
      await stopped;
      let deep = Object.assign(new Error("level 0"), { path: "the/path" });
      for (let i = 1; i < 9; i++) deep = i % 2 ? new Error("level " + i, { cause: deep }) : new AggregateError([deep], "level " + i);
      using first = lib.finalizerFn(() => { throw deep; });
      throw new Error("of the body", { cause: signal.reason });`),
    "SIGINT",
  );
  assertEquals(status, 1);
  for (const text of ["of the body", "level 8", "level 3", "level 0", "the/path"]) assertStringIncludes(stderr, text);
});

it("main: a body and a scope that hang each get the timeout, and are named", async () => {
  const { signal, stdout, stderr } = await runProgram(
    `closeOnExit(() => console.log("hook"));
    await main(async ({ scope }) => {
      scope.defer(() => (console.log("scope"), pause(30_000)), { label: "journal" });
      console.log("ready");
      await pause(30_000);
    }, { timeout: 200 });`,
    "SIGTERM",
  );
  assertEquals([signal, stdout], ["SIGTERM", "ready\nscope\nhook\n"]);
  assertMatch(stderr, /^Cannot end main: not done within 200 ms\nCannot close the scope.*\n.*waiting for journal\n/);
});

it("main: a scope that hangs after a normal end turns 0 into 1", async () => {
  const { status } = await runProgram("await main(({ scope }) => scope.defer(() => pause(30_000)), { timeout: 50 })");
  assertEquals(status, 1);
});

it("main: a signal during a normal close lets it finish", async () => {
  const close = 'async () => { console.log("ready"); await pause(400); console.log("closed"); }';
  for (const body of [`scope.defer(${close})`, `await using app = lib.closerFn(${close})`]) {
    const result = await runProgram(`await main(async ({ scope }) => { ${body}; })`, "SIGTERM");
    assertEquals(outcome(result), ["SIGTERM", "ready\nclosed\n", ""]);
  }
});

it("main: after a second it says what it waits for, and another Ctrl-C ends it", async () => {
  const { signal, stdout, stderr } = await runProgram(
    unwinding(
      `await using jobs = new lib.CancellableLifetime({ name: "jobs" }); jobs.checkout("upload"); await stopped`,
    ),
    "SIGINT",
    1800,
    "SIGINT",
  );
  assertEquals([signal, stdout], ["SIGINT", "ready\n"]);
  assertMatch(stderr, /^Stopping after SIGINT.*\n {2}lifetime "jobs": 1 in use \(upload\)\nExiting on a second SIGINT/);
});

it("main: `signals` replaces the usual ones, and exit listeners run before the signal ends it", async () => {
  const source = unwinding('process.on("exit", () => console.log("exit")); await stopped', '{ signals: ["SIGUSR2"] }');
  assertEquals(outcome(await runProgram(source, "SIGUSR2")), ["SIGUSR2", `${UNWOUND}exit\n`, ""]);
  assertEquals(outcome(await runProgram(source, "SIGTERM")), ["SIGTERM", "ready\n", ""]);
});

it("main: where the signal cannot end the process, the status is 128 + n", async () => {
  // As for process 1, to which the kernel delivers no signal that it does not handle.
  const result = await runProgram(unwinding("await stopped; process.kill = () => true"), "SIGTERM");
  assertEquals(outcome(result), [143, UNWOUND, ""]);
});

it("main: process.exit() closes the steps of the scope that are synchronous", async () => {
  const result = await runProgram(`await main(({ scope }) => {
    scope.adopt("adopted", console.log);
    scope.defer(async () => console.log("asynchronous"));
    scope.child().use(lib.finalizerFn(() => console.log("nested")));
    process.exit(3);
  })`);
  assertEquals(outcome(result), [3, "nested\nadopted\n", ""]);
});

for (
  const write of [
    'console.log("line")',
    'process.stdout.write("line\\n")',
    'await new Promise((yes, no) => process.stdout.write("line\\n", (error) => error ? no(error) : yes()))',
  ]
) {
  it(`main: a reader that leaves ends it quietly, with ${write.slice(0, 20)}`, async () => {
    const result = await runInShell(
      '"$@" | head -1',
      `await main(async ({ signal }) => {
        using block = lib.finalizerFn(() => console.error("unwound"));
        while (!signal.aborted) { ${write}; await pause(2); }
      })`,
    );
    assertEquals(outcome(result), [141, "line\n", "unwound\n"]);
  });
}

it("main: a broken pipe of another kind is no reader that left", async () => {
  const result = await runInShell(
    '"$@" | cat',
    `await main(async ({ signal }) => {
      process.kill(process.pid, "SIGPIPE");
      await pause(100);
      console.log("%d line", 1);
      await pause(50);
      console.log("aborted:", String(signal.aborted));
    })`,
  );
  assertEquals(outcome(result), [0, "1 line\naborted: false\n", ""]);
});

it("main: all output reaches a slow reader", async () => {
  const { status, stdout } = await runInShell(
    '"$@" 2>&1 | (sleep 2; wc -c)',
    `await main(() => {
      for (let i = 0; i < 50; i++) process.stdout.write("x".repeat(10_000)), process.stderr.write("y".repeat(10_000));
      console.log("z".repeat(999_999));
    })`,
  );
  assertEquals([status, Number(stdout)], [0, 2_000_000]);
});

it("main: Ctrl-C stops a shell loop around it", async () => {
  using script = program(unwinding("await stopped"));
  await using loop = start(["bash", "-c", 'for i in 1 2; do "$@"; done', "-", ...script.command], { detached: true });
  await loop.printed("ready");
  await start(["bash", "-c", 'kill -INT -- "-$1"', "-", `${loop.child.pid}`]).done;
  assertEquals(outcome(await loop.done), ["SIGINT", UNWOUND, ""]);
});

it("main rejects bad arguments before it takes over the process", async () => {
  await assertRejects(() => main(), TypeError, '"body" must be a function');
  await assertRejects(() => main(assert, { timeout: -1 }), RangeError, '"timeout"');
  await assertRejects(() => main(assert, { signals: ["SIGSTOP"] }), RangeError, "SIGSTOP");
});

it("main: output that the body has ended still reaches a slow reader", async () => {
  const source = 'await main(() => void process.stdout.end("x".repeat(1_000_000)))';
  assertEquals(Number((await runInShell('"$@" | (sleep 1.5; wc -c)', source)).stdout), 1_000_000);
});

it("main: a death by signal leaves a shared pipe as it was, except on Bun 1.4", async () => {
  const source = `await main(({ stopped }) => (process.kill(process.pid, "SIGTERM"), stopped))`;
  const { stdout } = await runInShell('("$@"; grep flags /proc/self/fdinfo/1) | cat', source);
  const O_NONBLOCK = 0o4000;
  const isNonBlocking = (parseInt(/flags:\s*(\d+)/.exec(stdout)[1], 8) & O_NONBLOCK) !== 0;
  // Bun 1.4 has no way to make the pipe blocking again. docs/runtimes.md states that limit.
  assertEquals(isNonBlocking, isVersion("bun", "1.4"));
});

/** Runs a line of shell in a terminal of its own, which ends with the result. */
const inTerminal = (line) => start(["script", "-qc", line, "/dev/null"], { env: { SHELL: "/bin/sh" } });

it("main: a death by signal takes the terminal out of raw mode", async () => {
  using script = program(
    `await main(({ stopped }) => (process.stdin.setRawMode(true), process.kill(process.pid, "SIGTERM"), stopped))`,
  );
  await using terminal = inTerminal(`${script.command.join(" ")}; stty -a`);
  assertMatch((await terminal.done).stdout, / icanon/);
});

it("main: when the terminal is closed, a cleanup that logs runs to its end", async () => {
  using script = program(`await main(async ({ stopped }) => {
    await using block = lib.closerFn(async () => {
      console.log("closing"), console.error("closing");
      await pause(50);
      fs.mkdirSync(here + "/closed");
    });
    setInterval(() => console.log("ready"), 10);
    await stopped;
  })`);
  await using terminal = inTerminal(`exec ${script.command.join(" ")}`);
  await terminal.printed("ready");
  terminal.kill("SIGKILL");
  await until("the cleanup", () => existsSync(`${script.path}/closed`), 5000);
});
