// A whole script: it takes a lock, makes a temporary folder, runs one command there, and cleans up.
import { lockFile, run, tempDir } from "@leasehold/leasehold/system";
import process from "node:process";

await using _lock = await lockFile(process.argv[2]);
await using folder = await tempDir();
await run("true", [], { cwd: folder.value });
