import { run, spawn } from "@leasehold/leasehold/system";
import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import process from "node:process";
import { test } from "node:test";

// Like the files that npm makes for a package's commands, it passes its arguments on to a program.
const TOOLS = resolve("my tools");
mkdirSync(TOOLS);
writeFileSync(resolve(TOOLS, "tool.cmd"), '@node "%~dp0tool.js" %*\r\n');
writeFileSync(resolve(TOOLS, "tool.js"), "console.log(JSON.stringify(process.argv.slice(2)));");
writeFileSync(resolve(TOOLS, "fail.bat"), '@if "%1"=="build" exit 4\r\n');
const env = { SystemRoot: process.env.SystemRoot, Path: `${TOOLS};${process.env.PATH}` };

const CALLS = [
  { name: "by its name", command: "tool", options: { env } },
  { name: "by its name and extension", command: "tool.cmd", options: { env } },
  { name: "by its path", command: resolve(TOOLS, "tool.cmd"), options: {} },
  { name: "by a path from cwd", command: "./tool", options: { cwd: TOOLS } },
  { name: "with shell", command: "tool", options: { env, shell: true } },
];

for (const { name, command, options } of CALLS) {
  test(`a batch file that is run ${name} gets its arguments as data, or they are refused`, async () => {
    const args = ["plain", "a b", "", "a&echo b", "a|b", "a^b", "a>b", "<a", "(a)", "a,b;c=d", "a b\\", "last"];
    const { stdout } = await run(command, args, { ...options, capture: true });
    assert.deepEqual(JSON.parse(stdout), args);
    for (const arg of ["%PATH%", 'a"b', "!PATH!", "a\nb"]) {
      await assert.rejects(run(command, [arg], options), /^RangeError: .*"args\[0\]" must be free of/);
    }
  });
}

test("a batch file sees a plain word without quotes, and its exit code comes back", async () => {
  await assert.rejects(run("fail", ["build"], { env }), { name: "CommandError", status: 4 });
});

test("run finds npm", async () => {
  const { stdout } = await run("npm", ["--version"], { capture: true });
  // Wine's cmd.exe echoes the comment at the top of npm.cmd first.
  assert.match(stdout, /^10\.\d+\.\d+$/m);
});

test("a bare name does not find a batch file in the current folder", async () => {
  await assert.rejects(run("tool", [], { cwd: TOOLS }), { code: "ENOENT" });
  await assert.rejects(run("tool.cmd", [], { cwd: TOOLS }), { code: "ENOENT", message: /no such batch file/ });
});

test("a batch file is refused if cmd.exe would rewrite its path", async () => {
  writeFileSync(resolve(TOOLS, "%OS%.cmd"), "@exit 0\r\n");
  await assert.rejects(run("%OS%", [], { env }), /^RangeError: .*"command" must be free of/);
});

test("spawn says what to write for a batch file, and that works", async () => {
  await assert.rejects(spawn("tool", [], { env }), /batch file.*shell: true/);
  await assert.rejects(spawn("tool.cmd", [], { env }), /batch file.*shell: true/);
  const options = { env, shell: true };
  await using child = await spawn("fail build", [], options);
  assert.equal((await child.exited).code, 4);
});
