/**
 * The parts that need the operating system: a program's start and end, temporary
 * folders, commands, child processes and lock files. They run on Deno, Bun and Node.
 *
 * @module
 */
export type { AsyncLease } from "./async_lease.ts";
export { closeOnExit, type CloseOnExitOptions } from "./program/close_on_exit.ts";
export { lockFile, tryLockFile } from "./lock/lock_file.ts";
export { main, type MainContext, type MainOptions } from "./program/main.ts";
export { CommandError, type RunResult } from "./run/command_error.ts";
export type { RunOptions } from "./run/options.ts";
export { run } from "./run/run.ts";
export { type ExitStatus, spawn, type SpawnOptions, type Subprocess } from "./spawn/spawn.ts";
export { systemProbe } from "./probe/system_probe.ts";
export { type TempDir, tempDir, type TempDirOptions } from "./temp_dir/temp_dir.ts";
