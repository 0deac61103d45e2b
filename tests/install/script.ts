// A user's script that takes one of each thing in "/system", and sees that it is gone afterwards.
import { CommandError, lockFile, main, run, spawn, tempDir, tryLockFile } from "@leasehold/leasehold/system";

async function succeeds(command: string, ...args: string[]): Promise<boolean> {
  try {
    await run(command, args);
    return true;
  } catch (error) {
    if (error instanceof CommandError) return false;
    throw error;
  }
}

async function report(folder: string, pid: number | undefined): Promise<void> {
  const hasFolder = await succeeds("test", "-d", folder);
  const hasChild = await succeeds("test", "-d", `/proc/${pid}`);
  await using second = await tryLockFile("script.lock");
  console.log(`folder ${hasFolder}, child ${hasChild}, locked ${!second}`);
}

await main(async ({ scope }) => {
  await using _lock = await lockFile("script.lock");
  await using folder = await tempDir();
  await using child = await spawn("sleep", ["20"]);
  const [path, pid] = [folder.value, child.value.pid];
  await report(path, pid);
  scope.defer(() => report(path, pid));
});
