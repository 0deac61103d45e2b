// The same script as leasehold.mjs inside `main`, which also unwinds it on a signal or a crash.
import { lockFile, main, tempDir } from "@leasehold/leasehold/system";
import process from "node:process";

await main(async ({ run }) => {
  await using _lock = await lockFile(process.argv[2]);
  await using folder = await tempDir();
  await run("true", [], { cwd: folder.value });
});
