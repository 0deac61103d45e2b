// Packs a folder into a dated archive, and keeps the newest seven. It is meant for cron: it prints nothing unless it
// fails or skips its turn, and an archive appears only when it is whole.
// Usage: backup.ts SOURCE DESTINATION
import { readdir, rename, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import process from "node:process";
import { main, tempDir, tryLockFile } from "../src/system/mod.ts";

const KEPT = 7;

await main(async ({ run, signal }) => {
  const [source, destination] = process.argv.slice(2).map((path) => resolve(path));
  if (source === undefined || destination === undefined) {
    console.error("Usage: backup.ts SOURCE DESTINATION");
    return 2;
  }
  await using lock = await tryLockFile(join(destination, "backup.lock"), { purpose: "backup" });
  if (!lock) {
    console.error("The previous backup is still running");
    return;
  }

  // On the same file system as the archives, so that the rename is atomic.
  await using work = await tempDir({ dir: destination, prefix: "partial-" });
  const partial = join(work.value, "backup.tgz");
  await run("tar", ["-czf", partial, "-C", source, "."], { capture: true, timeout: 3_600_000 });
  await rename(partial, join(destination, `backup-${new Date().toISOString().replaceAll(":", "")}.tgz`));

  const archives = (await readdir(destination)).filter((name) => /^backup-\d{4}-.*\.tgz$/.test(name)).sort();
  for (const name of archives.slice(0, -KEPT)) {
    signal.throwIfAborted(); // `run` checks this by itself. Other steps have to.
    await rm(join(destination, name));
  }
});
