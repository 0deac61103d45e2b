// The same script as leasehold.mjs, with tmp, execa and proper-lockfile.
import { execa } from "execa";
import process from "node:process";
import lockfile from "proper-lockfile";
import tmp from "tmp";

tmp.setGracefulCleanup();
const unlock = await lockfile.lock(process.argv[2], { realpath: false });
try {
  const folder = tmp.dirSync({ unsafeCleanup: true });
  try {
    await execa("true", [], { cwd: folder.name, stdio: "inherit" });
  } finally {
    folder.removeCallback();
  }
} finally {
  await unlock();
}
