import { CommandError, run, spawn, tempDir } from "@leasehold/leasehold/system";
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { isAlive, NODE, outcomeOf, STAY } from "./support.ts";

test("run captures both outputs, and writes its input", async () => {
  const source = 'process.stdin.pipe(process.stdout); console.error("note");';
  const result = await run(NODE, ["-e", source], { capture: true, input: "grüße\n" });
  assert.deepEqual(result, { code: 0, signal: null, stdout: "grüße\n", stderr: "note\n" });
});

test("run shares the script's stdout, in order", () => {
  const outcome = outcomeOf('console.log(1); await run("node", ["-p", "2"]); console.log(3);');
  assert.deepEqual(outcome, { status: 0, stdout: "1\n2\n3" });
});

test("a command need not read its input", async () => {
  assert.equal((await run(NODE, ["-e", "0"], { input: new Uint8Array(2 ** 20) })).code, 0);
});

test("every argument reaches a program as it is", async () => {
  const args = ["a b", "", "a&b", "a|b", "%PATH%", "a^b", 'a"b', "a b\\"];
  const { stdout } = await run(NODE, ["-p", "JSON.stringify(process.argv.slice(1))", ...args], { capture: true });
  assert.deepEqual(JSON.parse(stdout), args);
});

test("run reports a failure, and a missing program", async () => {
  const failing = run(NODE, ["-e", 'console.error("it" + " broke"); process.exit(7)'], { capture: true });
  await assert.rejects(failing, (error) => error instanceof CommandError && error.status === 7);
  await assert.rejects(failing, /it broke/);
  await assert.rejects(run("leasehold-missing"), { code: "ENOENT" });
});

test("a timeout ends the command", async () => {
  await using folder = await tempDir();
  const file = join(folder.value, "pid");
  const source = `fs.writeFileSync(process.argv[1], String(process.pid)); ${STAY}`;
  await assert.rejects(run(NODE, ["-e", source, file], { timeout: 10_000 }), /^TimeoutError: Cannot run/);
  assert.equal(isAlive(Number(readFileSync(file, "utf8"))), false);
});

test("spawn gives the exit code", async () => {
  await using child = await spawn(NODE, ["-e", "process.exit(5)"]);
  assert.deepEqual(await child.exited, { code: 5, signal: null });
});

test("the release of spawn ends the child", async () => {
  await using child = await spawn(NODE, ["-e", `console.log("ready"); ${STAY}`]);
  await once(child.value.stdout!, "data");
  const pid = child.value.pid!;
  assert.equal(isAlive(pid), true);
  await child.release();
  assert.equal(isAlive(pid), false);
});
