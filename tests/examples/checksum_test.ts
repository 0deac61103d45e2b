import { assert, assertEquals, assertMatch } from "@std/assert";
import { mkdirSync, renameSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { commandFor, runScript, start, tempFolder, withoutStopNotice } from "../support/child.ts";

const SCRIPT = "examples/checksum.ts";
const lines = (text) => text.split("\n").filter(Boolean).sort();

it("checksum agrees with sha256sum on 5,000 files, with 128 descriptors", async () => {
  using tree = tempFolder();
  for (let i = 0; i < 5000; i++) {
    const folder = join(tree.path, `a${i % 7}`, `b${i % 31}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `${i}.txt`), String(i).repeat(i % 500 ? i % 90 : 200_000));
  }
  for (const name of ["with space", "new\nline", "back\\slash", "-dash", "ünï✓"]) {
    writeFileSync(join(tree.path, name), name);
  }
  symlinkSync(tree.path, join(tree.path, "loop"));
  const ours = await start(["sh", "-c", 'ulimit -n 128 && exec "$@"', "sh", ...commandFor(SCRIPT), tree.path]).done;
  const theirs = await start(["find", tree.path, "-type", "f", "-exec", "sha256sum", "{}", "+"]).done;
  assertEquals([ours.status, ours.stderr], [0, "5005 hashed, 0 failed, 0 leases open\n"]);
  assertEquals(lines(ours.stdout), lines(theirs.stdout));
});

it("checksum takes the project's src by default", async () => {
  assertMatch((await runScript(SCRIPT)).stdout, /^[0-9a-f]{64} {2}.*src\/core\/errors\.ts$/m);
});

it("checksum reports a file it cannot read, goes on, and exits 1", async () => {
  using tree = tempFolder();
  writeFileSync(join(tree.path, "fine"), "");
  // Permissions do not stop root, but a path that is too long to open does.
  const shallow = join(tree.path, "moved");
  mkdirSync(shallow);
  writeFileSync(join(shallow, "x".repeat(250)), "");
  let deep = tree.path;
  while (deep.length < 3900) mkdirSync(deep = join(deep, "d".repeat(100)));
  renameSync(shallow, join(deep, "moved"));
  const { status, stdout, stderr } = await runScript(SCRIPT, tree.path);
  renameSync(join(deep, "moved"), shallow);
  assertEquals([status, lines(stdout).length], [1, 1]);
  assertMatch(stderr, /^checksum: .*x{250}: .*too long.*\n1 hashed, 1 failed, 0 leases open\n$/);
});

it("checksum says in one line that a folder is missing", async () => {
  const { status, stdout, stderr } = await runScript(SCRIPT, "no/such");
  assertEquals([status, stdout, stderr], [1, "", "checksum: no/such: no such file or directory\n"]);
});

it("checksum: Ctrl-C lets the files in hand finish, closes everything and ends by the signal", async () => {
  using tree = tempFolder();
  for (let i = 0; i < 300; i++) {
    writeFileSync(join(tree.path, `${i}`), "");
    truncateSync(join(tree.path, `${i}`), 8_000_000);
  }
  await using script = start([...commandFor(SCRIPT), tree.path]);
  await script.printed("\n");
  script.kill("SIGINT");
  const { signal, stdout, stderr } = await script.done;
  const count = lines(stdout).length;
  const summary = withoutStopNotice(stderr, "SIGINT");
  assertEquals([signal, summary], ["SIGINT", `${count} hashed, 0 failed, 0 leases open\n`]);
  assert(count >= 16 && count < 300);
  assertEquals(new Set(lines(stdout).map((line) => line.slice(0, 64))).size, 1);
});

it("checksum ends at once when its reader leaves, and says why when the disk is full", async () => {
  using tree = tempFolder();
  for (let i = 0; i < 2000; i++) writeFileSync(join(tree.path, `${i}`), "");
  const inShell = (line) =>
    start([
      "bash",
      "-c",
      `timeout -s KILL 20 "$@" ${line}; exit \${PIPESTATUS[0]}`,
      "-",
      ...commandFor(SCRIPT),
      tree.path,
    ])
      .done;
  const [piped, full] = await Promise.all([inShell("2>&1 | head -1"), inShell(">/dev/full")]);
  assertEquals([piped.status, lines(piped.stdout).length, piped.stderr], [141, 1, ""]);
  assertEquals(full.status, 1);
  assertMatch(full.stderr, /ENOSPC|no space left/i);
});
