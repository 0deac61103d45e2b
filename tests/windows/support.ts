import { spawnSync } from "node:child_process";
import process from "node:process";

export const NODE = process.execPath;

/** Keeps a child alive for longer than any test takes. */
export const STAY = "setTimeout(() => {}, 60_000);";

/** The arguments that make Node run `source`, with "/system" in scope. `data` is in `process.argv`, from index 1. */
export function script(source: string, ...data: string[]): string[] {
  const imports =
    'import { closeOnExit, lockFile, main, run, tempDir, tryLockFile } from "@leasehold/leasehold/system";';
  return ["--input-type=module", "-e", `${imports}\n${source}`, ...data];
}

/** Runs a script to its end, without the help of the code under test. */
export function outcomeOf(source: string, ...data: string[]): { status: number | null; stdout: string } {
  const { status, stdout } = spawnSync(NODE, script(source, ...data), { encoding: "utf8", timeout: 60_000 });
  return { status, stdout: stdout.trim() };
}

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
