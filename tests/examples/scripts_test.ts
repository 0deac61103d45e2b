// The examples of a release and of a backup.
import { assertEquals, assertStringIncludes } from "@std/assert";
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { commandFor, start, tempFolder, until } from "../support/child.ts";

const GIT_ENV = { GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" };

function repository() {
  const folder = tempFolder();
  const [work, tmp] = ["work", "tmp"].map((name) => join(folder.path, name));
  for (const path of [work, tmp]) mkdirSync(path);
  const git = (...args) =>
    execFileSync("git", args, { cwd: work, env: { ...process.env, ...GIT_ENV }, encoding: "utf8", stdio: "pipe" })
      .trim();
  git("init", "--bare", "../origin.git");
  git("init");
  git("remote", "add", "origin", "../origin.git");
  git("-c", "user.name=Test", "-c", "user.email=test@example.com", "commit", "--allow-empty", "-m", "First");
  return {
    ...folder,
    work,
    release: (...args) =>
      start([...commandFor("examples/release.ts"), ...args], { cwd: work, env: { ...GIT_ENV, TMPDIR: tmp } }),
    state: () => ({
      tags: git("tag"),
      pushed: git("-C", "../origin.git", "tag"),
      copies: git("worktree", "list").split("\n").length - 1,
      folders: readdirSync(tmp).filter((name) => name.startsWith("release-")),
    }),
  };
}

const NOTHING = { tags: "", pushed: "", copies: 0, folders: [] };

it("release: a failed build gives its status, a good one is pushed, and no version is released twice", async () => {
  using repo = repository();
  assertEquals([(await repo.release("v1", "sh", "-c", "exit 3").done).status, repo.state()], [3, NOTHING]);
  const { status, stdout, stderr } = await repo.release("v1", "true").done;
  assertEquals([status, stdout, stderr], [0, "Released v1\n", ""]);
  assertEquals((await repo.release("v1", "true").done).status, 1);
  assertEquals(repo.state(), { ...NOTHING, tags: "v1", pushed: "v1" });
});

for (const moment of ["the build", "the push"]) {
  it(`release: SIGINT during ${moment} pushes nothing, and leaves no tag and no copy`, async () => {
    using repo = repository();
    const wait = "echo waiting; exec sleep 20";
    writeFileSync(join(repo.work, ".git/hooks/pre-push"), `#!/bin/sh\n${wait}\n`, { mode: 0o755 });
    await using script = repo.release("v1", "sh", "-c", moment === "the build" ? wait : "true");
    await until("the wait", () => script.ended || (script.stdout + script.stderr).includes("waiting"));
    script.kill("SIGINT");
    assertEquals([(await script.done).signal, repo.state()], ["SIGINT", NOTHING]);
  });
}

function backupOf(folder, env) {
  return start([...commandFor("examples/backup.ts"), join(folder.path, "data"), folder.path], { env });
}

it("backup: says nothing, makes a whole archive, and keeps the newest seven", async () => {
  using folder = tempFolder();
  mkdirSync(join(folder.path, "data"));
  writeFileSync(join(folder.path, "data/orders.csv"), "id,total\n");
  for (let year = 2001; year <= 2008; year++) writeFileSync(join(folder.path, `backup-${year}-01-01.tgz`), "");
  const { status, stdout, stderr } = await backupOf(folder).done;
  assertEquals([status, stdout + stderr], [0, ""]);
  const archives = readdirSync(folder.path).filter((name) => !["data", "backup.lock"].includes(name)).sort();
  assertEquals([archives.length, archives[0]], [7, "backup-2003-01-01.tgz"]);
  assertStringIncludes(String(execFileSync("tar", ["-tzf", join(folder.path, archives[6])])), "orders.csv");
});

it("backup: a second one skips its turn, and neither SIGTERM nor a failure leaves a part", async () => {
  using folder = tempFolder();
  using bin = tempFolder();
  writeFileSync(join(bin.path, "tar"), `#!/bin/sh\necho part >"$2"; touch "$0.started"; exec sleep 20\n`, {
    mode: 0o755,
  });
  await using slow = backupOf(folder, { PATH: `${bin.path}:${process.env.PATH}` });
  await until("tar to start", () => readdirSync(bin.path).length === 2);
  assertEquals((await backupOf(folder).done).stderr, "The previous backup is still running\n");
  slow.kill("SIGTERM");
  assertEquals((await slow.done).signal, "SIGTERM");
  const failed = await backupOf(folder).done;
  assertStringIncludes(failed.stderr, "Command exited with status 2: tar");
  assertEquals([failed.status, readdirSync(folder.path)], [2, ["backup.lock"]]);
});
