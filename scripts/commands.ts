import { spawnSync } from "node:child_process";
import process from "node:process";

export const IMPORT_MAP = ["--import-map", "tests/support/import_map.json"];

/** Runs a command in view. If it fails, the script goes on, and fails at its end. */
export function step(command: string, ...args: string[]): void {
  console.error(`\n$ ${[command, ...args].join(" ").slice(0, 160)}`);
  const { status, error } = spawnSync(command, args, { stdio: "inherit" });
  if (status === 0) return;
  console.error(`FAILED: ${command} ${args[0]}: ${error?.message ?? `status ${status}`}`);
  process.exitCode = 1;
}
