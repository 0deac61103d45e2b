import { assert, assertEquals, assertMatch, assertRejects, assertStrictEquals } from "@std/assert";
import { getEventListeners } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { LeaseholdError, TimeoutError } from "../../../mod.ts";
import { CommandError, run } from "../../../src/system/mod.ts";
import { isAlive, program, runInShell, start, tempFolder, until, withoutStopNotice } from "../../support/child.ts";

const sh = (line, options, ...args) => run("sh", ["-c", line, "-", ...args], { capture: true, ...options });

/** Starts a program in a session of its own, which has no terminal. */
const startDetached = (script) => start(script.command, { detached: true });

async function pidIn(file) {
  await until("a process ID", () => existsSync(file) && readFileSync(file, "utf8").endsWith("\n"));
  return Number(readFileSync(file, "utf8"));
}

it("run passes arguments, folder and environment as they are, and captures both outputs", async () => {
  const env = { A: "b", PATH: process.env.PATH };
  const result = await sh('printf "%s|" "$1" "$A" "$PWD"; echo é >&2', { cwd: "/", env }, "$(a) *");
  assertEquals(result, { code: 0, signal: null, stdout: "$(a) *|b|/|", stderr: "é\n" });
});

it("with a shell, the command is a script and the arguments stay data", async () => {
  const odd = ["a b", "$(echo no)", "; echo no", "", "'"];
  const { stdout } = await run("echo $((1 + 1)); printf '[%s]'\n", odd, { shell: true, capture: true });
  assertEquals(stdout, `2\n${odd.map((word) => `[${word}]`).join("")}`);
  assertEquals((await run("echo {1..3}", [], { shell: "bash", capture: true })).stdout, "1 2 3\n");
});

it("large input and output arrive whole, with no character split", async () => {
  const input = "€".repeat(3_000_000);
  const { stdout, stderr } = await run("bash", ["-c", "tee >(cat >&2)"], { input, capture: true });
  assert(stdout === input && stderr === input, `${stdout.length} and ${stderr.length} characters`);
  assertEquals((await run("cat", [], { input: new Uint8Array([104, 105]), capture: true })).stdout, "hi");
  assertEquals((await run("cat", [], { input: "", capture: true })).stdout, "");
});

it("a command need not read all its input", async () => {
  assertEquals((await run("head", ["-c", "2"], { input: "x".repeat(5_000_000), capture: true })).stdout, "xx");
});

it("output over the limit ends the command, and the error says so", async () => {
  const line = "head -c 270000000 /dev/zero; sleep 25";
  await assertRejects(() => sh(line), RangeError, 'its stdout is over the 256 MiB that "capture" keeps');
});

it("a failure names the command and its status, and carries the result and the end of both outputs", async () => {
  const error = await assertRejects(() => sh("echo out; seq 100 >&2; exit 3"), CommandError);
  assert(error instanceof LeaseholdError);
  assertEquals([error.code, error.status, error.result.code], ["ERR_COMMAND_FAILED", 3, 3]);
  assertEquals([error.result.stdout, error.result.stderr.split("\n").length], ["out\n", 101]);
  assertMatch(error.message, /^Command exited with status 3: sh -c "echo out; .*" -\n {2}…\n {2}81\n[^]*\n {2}100\n/);
  assert(error.message.endsWith("100\n  --- stdout ---\n  out"), error.message);
  const killed = await assertRejects(() => sh("kill -TERM $$"), CommandError, "was ended by SIGTERM");
  assertEquals([killed.status, killed.result.code], [143, null]);
});

it("a command that prints its errors on stdout has their last lines in the message", async () => {
  const error = await assertRejects(() => sh("seq 100; exit 2"), CommandError);
  assertMatch(error.message, /^Command exited with status 2: .*\n {2}…\n {2}81\n( {2}\d+\n){18} {2}100$/);
});

it("with check off a failure is a result, but a command that cannot start still rejects", async () => {
  assertEquals(await sh("exit 3", { check: false }), { code: 3, signal: null, stdout: "", stderr: "" });
  assertEquals((await assertRejects(() => run("no-such-command", [], { check: false }))).code, "ENOENT");
  await assertRejects(() => run("true", [], { cwd: "/no/such" }), Error, '"cwd" does not exist');
});

it("bad arguments, an aborted signal and a timeout of 0 start nothing", async () => {
  using folder = tempFolder();
  const touch = (options) => run("touch", [join(folder.path, "ran")], options);
  await assertRejects(() => run(["ls"]), TypeError, '"command" must be a string');
  await assertRejects(() => run("ls", { capture: true }), TypeError, '"args" must be an array');
  await assertRejects(() => run("rm", [undefined]), TypeError, '"args[0]" must be a string');
  for (const name of ["capture", "check", "input", "cwd", "env", "shell", "signal", "cleanup"]) {
    await assertRejects(() => touch({ [name]: 1 }), TypeError, `"${name}" must be`);
  }
  await assertRejects(() => touch({ leftovers: "kill" }), Error, '"leftovers" must be');
  for (const name of ["timeout", "grace"]) await assertRejects(() => touch({ [name]: -1 }), RangeError, name);
  await assertRejects(() => touch({ timeout: 0 }), TimeoutError);
  const signal = AbortSignal.abort();
  assertStrictEquals(await assertRejects(() => touch({ signal })), signal.reason);
  assertEquals(existsSync(join(folder.path, "ran")), false);
});

it("an abort ends the command and its children, even those that ignore SIGTERM, before run rejects", async () => {
  using folder = tempFolder();
  const file = join(folder.path, "pid");
  const controller = new AbortController();
  const { signal } = controller;
  const running = sh(`trap '' TERM; sleep 25 & echo $! >"$1"; wait`, { signal, grace: 50, check: false }, file);
  const grandchild = await pidIn(file);
  controller.abort();
  assertStrictEquals(await assertRejects(() => running), signal.reason);
  assertEquals([isAlive(grandchild), getEventListeners(signal, "abort").length], [false, 0]);
});

it("a timeout rejects even if the command then exits with 0", async () => {
  const line = "trap 'exit 0' TERM; sleep 25 & wait";
  await assertRejects(() => sh(line, { timeout: 200 }), TimeoutError, 'Cannot run "sh" within 200 ms');
});

it("what a command leaves in the background is ended, and a daemon that holds its output does not hang it", async () => {
  const { stdout } = await sh("sleep 25 & echo $!; setsid sleep 25 & echo $!");
  const [left, daemon] = stdout.split("\n").map(Number);
  assertEquals([isAlive(left), isAlive(daemon)], [false, true]);
  process.kill(daemon);
});

it("streams are inherited, in order with the script's own output, also under a slow reader", async () => {
  const { stdout, status } = await runInShell(
    `echo typed | "$@" | (sleep 1; uniq -c)`,
    `await main(async () => {
      for (let i = 0; i < 20_000; i++) process.stdout.write("before the command\\n");
      await run("sh", ["-c", "cat; yes in the command | head -n 50000"]);
      console.log("after it");
    });`,
  );
  const lines = stdout.trim().split(/\n */);
  assertEquals([status, lines], [0, ["20000 before the command", "1 typed", "50000 in the command", "1 after it"]]);
});

it("uncaught under main, a failure is printed without a stack trace, and gives the script its status", async () => {
  using script = program(`await main(() => run("sh", ["-c", "echo why >&2; exit 7"], { capture: true }));`);
  const { status, stderr } = await startDetached(script).done;
  assertEquals(status, 7);
  assertMatch(stderr, /^(CommandError: )?Command exited with status 7: sh -c "echo why >&2; exit 7"\n {2}why\n$/);
});

for (const signal of ["SIGINT", "SIGTERM"]) {
  it(`${signal} ends a running command, even one that exits with 0, and later commands are the cleanup`, async () => {
    using script = program(`await main(async ({ signal }) => {
      try {
        await run("sh", ["-c", "trap 'exit 0' TERM; sleep 25 & echo ready; wait"], { check: false });
        await run("echo", ["published"]);
      } finally {
        await run("echo", ["cleaned up"]);
        await run("echo", ["given the signal"], { signal });
      }
    });`);
    await using running = startDetached(script);
    await running.printed("ready");
    running.kill(signal);
    const result = await running.done;
    assertEquals([result.signal, result.stdout], [signal, "ready\ncleaned up\n"]);
  });

  it(`with no terminal, ${signal} during synchronous work keeps a command with the signal from starting`, async () => {
    // A real command could be ended before it left a trace. Any attempt to start a missing one fails with ENOENT.
    using script = program(`await main(async ({ signal }) => {
      await run("true");
      process.kill(process.pid, "${signal}");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
      await run("no-such-command", [], { signal });
    });`);
    await using running = startDetached(script);
    const result = await running.done;
    assertEquals([result.signal, withoutStopNotice(result.stderr, signal)], [signal, ""]);
  });
}

it("a command with a signal runs under a fake clock that is never advanced", async () => {
  using script = program(`import FakeTimers from "@sinonjs/fake-timers";
    const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "performance", "Date"] });
    const { stdout } = await run("echo", ["ran"], { capture: true, signal: new AbortController().signal });
    clock.uninstall();
    process.stdout.write(stdout);`);
  await using running = startDetached(script);
  const result = await running.done;
  assertEquals([result.status, result.stdout], [0, "ran\n"]);
});

it("with no terminal, SIGKILL to the script leaves neither the command nor an orphan of it", async () => {
  // The input arrives only after the watchdog has been told of the command.
  using script = program(`
    await run("sh", ["-c", "read go; (sleep 25 & echo $!); echo $$ ready; exec sleep 25"], { input: "go\\n" });`);
  await using running = startDetached(script);
  await running.printed("ready");
  const pids = running.stdout.match(/\d+/g);
  assertEquals(pids.filter(isAlive).length, 2);
  running.kill("SIGKILL");
  await until("both to end", () => !pids.some(isAlive), 15_000);
});
