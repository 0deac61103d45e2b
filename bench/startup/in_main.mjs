// The same script as leasehold.mjs inside `main`, which also unwinds it on a signal or a crash.
import { lockFile, main, run, tempDir } from "@leasehold/leasehold/system";
import process from "node:process";

await main(async ({ signal }) => {
  await using _lock = await lockFile(process.argv[2], { signal });
  await using folder = await tempDir();
  await run("true", [], { cwd: folder.value, signal });
});
