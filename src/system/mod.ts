/**
 * Temporary folders, child processes and lock files that are cleaned up however a script ends, on Deno, Bun and Node.
 *
 * `using` cleans up when a block returns or throws. But a script also ends by Ctrl-C, `process.exit()`, a crash or
 * SIGKILL, and then no block unwinds. This script's folder is removed and its lock is freed in those cases too:
 *
 * ```ts
 * import { lockFile, main, tempDir } from "@leasehold/leasehold/system";
 * import { writeFile } from "node:fs/promises";
 *
 * await main(async ({ run }) => {
 *   await using lock = await lockFile("release.lock", { timeout: 0, purpose: "release" });
 *   await using folder = await tempDir();
 *   await writeFile(`${folder.value}/index.html`, "<h1>Hello</h1>");
 *   await run("tar", ["-cf", "site.tar", "-C", folder.value, "index.html"]);
 *   console.log("Packed site.tar"); // Not reached after a failure or Ctrl-C.
 * });
 * ```
 *
 * ```text
 * Output:
 * Packed site.tar
 * ```
 *
 * - {@linkcode main} runs a program, turns a signal or a crash into an orderly shutdown, and sets the exit code.
 * - {@linkcode closeOnExit} closes something that lives as long as the process, such as a module's pool.
 * - {@linkcode tempDir} makes a temporary folder.
 * - {@linkcode lockFile} and {@linkcode tryLockFile} keep two processes from doing the same job at once.
 * - {@linkcode run} runs a command in the foreground, and {@linkcode spawn} starts one in the background.
 * - {@linkcode systemProbe} tells a `GarbageCollector` how much memory and disk space is free.
 *
 * Cleanup after SIGKILL is done by a watchdog process, which needs `/bin/sh`, and on Deno `--allow-env` and
 * `--allow-run`. Importing this entry changes nothing in the process.
 *
 * @module
 */
export type { AsyncLease } from "../core/lease/async_loan.ts";
export { closeOnExit, type CloseOnExitOptions } from "./program/close_on_exit.ts";
export { lockFile, tryLockFile } from "./lock/lock_file.ts";
export { main, type MainContext, type MainOptions } from "./program/main.ts";
export { CommandError, type RunResult } from "./run/command_error.ts";
export type { RunOptions } from "./run/options.ts";
export { run } from "./run/run.ts";
export { type ExitStatus, spawn, type SpawnOptions, type Subprocess } from "./spawn/spawn.ts";
export { systemProbe } from "./probe/system_probe.ts";
export { type TempDir, tempDir, type TempDirOptions } from "./temp_dir/temp_dir.ts";
