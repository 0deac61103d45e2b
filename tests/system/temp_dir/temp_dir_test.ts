import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, relative } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { ReleasedError, trackLeaks } from "../../../mod.ts";
import { lockFile, spawn, tempDir } from "../../../src/system/mod.ts";
import { program, RUNTIME, start, tempFolder, until } from "../../support/child.ts";

it("tempDir makes a private folder, and its release removes it", async () => {
  const folder = await tempDir();
  const path = folder.value;
  assertEquals([dirname(path), statSync(path).mode & 0o777, folder.released], [tmpdir(), 0o700, false]);
  writeFileSync(`${path}/file`, "");
  await Promise.race([folder.release(), folder.release()]);
  assertEquals([existsSync(path), folder.released], [false, true]);
  assertThrows(() => folder.value, ReleasedError);
  assertThrows(() => folder.hijack(), ReleasedError);
});

it("tempDir takes a relative dir and any prefix, and hijack keeps the folder", async () => {
  using parent = tempFolder();
  for (const prefix of ["", "..", "a b\n"]) {
    await using folder = await tempDir({ prefix, dir: relative(".", parent.path) });
    const path = folder.hijack();
    assert(path.startsWith(`${parent.path}/${prefix}`) && folder.released);
  }
  assertEquals(readdirSync(parent.path).length, 3);
});

it("tempDir refuses bad options", async () => {
  await assertRejects(() => tempDir({ prefix: "../up" }), RangeError, '"prefix" must be part of a name');
  await assertRejects(() => tempDir({ dir: 1 }), TypeError, '"dir"');
  await assertRejects(() => tempDir("prefix"), TypeError, "options");
  assertEquals((await assertRejects(() => tempDir({ dir: "/no/such" }))).code, "ENOENT");
});

it("trackLeaks sees one lease each for a folder, a child and a lock, at the user's line", async () => {
  using leaks = trackLeaks();
  await using folder = await tempDir();
  await using _child = await spawn("sleep", ["30"]);
  await using _lock = await lockFile(`${folder.value}/lock`, { purpose: "test" });
  const open = leaks.open();
  assertEquals(open.map(({ owner }) => owner.split(' "')[0]), ["temporary folder", "process", "lock file"]);
  for (const { stack } of open) assertMatch(stack.split("\n")[0], /temp_dir_test\.ts/);
});

// Permissions do not stop root, so root gives up the capabilities that let it past them.
const UNPRIVILEGED = process.getuid() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];

const REMOVERS = {
  "a release": ["await Promise.all(folders.map((folder) => folder.release()))"],
  "the watchdog": ['process.kill(process.pid, "SIGKILL")'],
  ...RUNTIME === "deno" && { "an exit with no watchdog": ["Deno.exit()", ["run", "--allow-read", "--allow-write"]] },
};

for (const [remover, [ending, flags]] of Object.entries(REMOVERS)) {
  it(`${remover} removes read-only contents, and follows no link out`, async () => {
    using outside = tempFolder();
    using parent = tempFolder();
    writeFileSync(`${outside.path}/file`, "kept", { mode: 0o400 });
    using script = program(
      `const outside = ${JSON.stringify(outside.path)};
      const folders = [];
      for (let i = 0; i < 3; i++) folders.push(await tempDir({ dir: ${JSON.stringify(parent.path)} }));
      const [full, swapped, gone] = folders.map(({ value }) => value);
      fs.mkdirSync(full + "/a/b", { recursive: true });
      fs.symlinkSync(outside, full + "/a/link");
      fs.linkSync(outside + "/file", full + "/a/b/hard");
      for (const [path, mode] of [["/a/b", 0], ["/a", 0o500], ["", 0o500]]) fs.chmodSync(full + path, mode);
      fs.rmdirSync(swapped);
      fs.symlinkSync(outside, swapped);
      fs.rmdirSync(gone);
      console.log("made");
      ${ending}`,
      { flags },
    );
    chmodSync(outside.path, 0o550);
    const { stdout, stderr } = await start([...UNPRIVILEGED, ...script.command]).done;
    assertEquals([stdout, stderr.replace(/^leasehold: .*--allow-run.*\n/, "")], ["made\n", ""]);
    await until("the folders to go", () => readdirSync(parent.path).length === 0, 5000);
    const modes = [outside.path, `${outside.path}/file`].map((path) => statSync(path).mode & 0o777);
    chmodSync(outside.path, 0o700);
    assertEquals([modes, readFileSync(`${outside.path}/file`, "utf8")], [[0o550, 0o400], "kept"]);
  });
}

it("a release removes a read-only folder whose name is not UTF-8, and a tree too deep for one path", async () => {
  const make = `mkdir $'\\xff' && touch $'\\xff/a' && chmod 500 $'\\xff' && mkdir -p $(printf '%0200d/' {1..30})`;
  using script = program(`await using folder = await tempDir({ dir: here, prefix: "made" });
    console.log((await (await spawn("bash", ["-c", ${JSON.stringify(make)}], { cwd: folder.value })).exited).code);`);
  const { stdout, stderr } = await start([...UNPRIVILEGED, ...script.command]).done;
  assertEquals([stdout, stderr, readdirSync(script.path).filter((name) => name.startsWith("made"))], ["0\n", "", []]);
});

it("a worker that exits gives up its folder and its lock, while the process lives on", async () => {
  using script = program(`import { isMainThread, Worker } from "node:worker_threads";
    if (isMainThread) {
      await new Promise((resolve) => new Worker(new URL(import.meta.url)).on("exit", resolve));
      await lockFile(here + "/lock", { timeout: 2000 });
      while (fs.readdirSync(here).some((name) => name.startsWith("made"))) await pause(10);
      console.log("clean");
    } else {
      await Promise.all([lockFile(here + "/lock"), tempDir({ dir: here, prefix: "made" })]);
      process.exit();
    }`);
  const { stdout, stderr } = await start(script.command).done;
  assertEquals([stdout, stderr], ["clean\n", ""]);
});

const ENDINGS = {
  "a release": "await folder.release().catch((error) => console.log(error.code, error.message))",
  "the watchdog": 'process.kill(process.pid, "SIGKILL")',
};

for (const [remover, ending] of Object.entries(ENDINGS)) {
  it(`${remover} removes the folder after a link in its path has been pointed elsewhere`, async () => {
    using script = program(`
      for (const name of ["old", "new"]) fs.mkdirSync(here + "/" + name);
      fs.symlinkSync("old", here + "/current");
      const folder = await tempDir({ dir: here + "/current" });
      fs.unlinkSync(here + "/current");
      fs.symlinkSync("new", here + "/current");
      fs.mkdirSync(folder.value);
      ${ending}`);
    assertEquals((await start(script.command).done).stderr, "");
    await until("the folder to go", () => readdirSync(`${script.path}/old`).length === 0);
    assertEquals(readdirSync(`${script.path}/new`).length, 1);
  });

  // On Deno, these flags do not open /proc.
  const narrow = ["run", "--allow-read", "--allow-write", "--allow-env", "--allow-run"];

  it(`${remover} does not empty what is mounted inside the folder`, async () => {
    using script = program(
      `import { execFileSync } from "node:child_process";
      await tempDir({ dir: here, prefix: "last" });
      const folder = await tempDir({ dir: here, prefix: "a 1\\\\é\\n" });
      fs.mkdirSync(folder.value + "/mount point");
      execFileSync("mount", ["--bind", here + "/data", folder.value + "/mount point"]);
      ${ending}`,
      { flags: RUNTIME === "deno" ? narrow : undefined },
    );
    mkdirSync(`${script.path}/data`);
    writeFileSync(`${script.path}/data/file`, "");
    // The mount is private to the program and its watchdog.
    const { stdout, stderr } = await start(["unshare", "--map-root-user", "--mount", ...script.command]).done;
    await until("the watchdog to finish", () => !readdirSync(script.path).some((name) => name.startsWith("last")));
    assertEquals([stderr, readdirSync(`${script.path}/data`)], ["", ["file"]]);
    if (remover === "a release") assertMatch(stdout, /^EBUSY Cannot remove folder .* something is mounted at /);
  });
}

// A child of process 1 removes its folders itself as it exits.
const AS_CHILD_OF_INIT = ["unshare", "--map-root-user", "--pid", "--fork", "sh", "-c", '"$@"; exit', "-"];

it("hijack throws if it comes after the folder's removal at exit", async () => {
  using script = program(`const folder = await tempDir({ dir: here });
    process.on("exit", () => {
      try {
        folder.hijack();
      } catch (error) {
        console.log(error.message);
      }
    });
    process.exit(1);`);
  const { stdout } = await start([...AS_CHILD_OF_INIT, ...script.command]).done;
  assertMatch(stdout, /^Cannot keep temporary folder .*: it was removed as the process began to exit\n$/);
});

it("a closeOnExit hook keeps a folder that was made before the hook was added", async () => {
  using script = program(`const folder = await tempDir({ dir: here });
    closeOnExit(() => console.log(folder.hijack()));
    process.exit(1);`);
  const { stdout } = await start([...AS_CHILD_OF_INIT, ...script.command]).done;
  assert(existsSync(stdout.trim()), stdout);
});
