// Releases the git repository in the current folder: builds it from a clean copy, tags it, and pushes the tag.
// Usage: release.ts VERSION COMMAND [ARGUMENT...], as in: release.ts v1.2.0 make check
// After Ctrl-C or a failure no further step starts, and neither the local tag nor the copy is left.
import { join } from "node:path";
import process from "node:process";
import { lockFile, main, tempDir } from "../src/system/mod.ts";

await main(async ({ run, scope }) => {
  const [version, command, ...args] = process.argv.slice(2);
  if (version === undefined || version.startsWith("-") || command === undefined) {
    console.error("Usage: release.ts VERSION COMMAND [ARGUMENT...]");
    return 2;
  }
  const { stdout: gitFolder } = await run("git", ["rev-parse", "--git-common-dir"], { capture: true });
  scope.use(await lockFile(join(gitFolder.trim(), "release.lock"), { timeout: 0, purpose: `release ${version}` }));

  const tag = `refs/tags/${version}`;
  const { code } = await run("git", ["show-ref", "--quiet", "--verify", tag], { check: false });
  if (code === 0) {
    console.error(`${version} has been tagged already`);
    return 1;
  }

  // A command of a step starts even after Ctrl-C. This one runs once the folder of the copy has been removed.
  scope.defer(() => run("git", ["worktree", "prune"]), { label: "worktree" });
  const copy = join(scope.use(await tempDir({ prefix: "release-" })).value, "copy");
  await run("git", ["worktree", "add", "--quiet", "--detach", copy]);
  await run(command, args, { cwd: copy });

  try {
    await run("git", ["tag", version], { cwd: copy });
    // With "keep", git's credential cache outlives the push.
    await run("git", ["push", "--quiet", "origin", tag], { leftovers: "keep" });
  } catch (error) {
    await run("git", ["update-ref", "-d", tag], { cleanup: true });
    throw error;
  }
  console.log(`Released ${version}`);
});
