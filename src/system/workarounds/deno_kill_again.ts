// Upstream: https://github.com/denoland/deno/issues/36643
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import type { ChildProcess } from "node:child_process";
import { deno } from "../deno.ts";

/**
 * In Deno 2.9, `child.kill()` sends nothing once `child.killed` is true, so SIGKILL could not follow SIGTERM.
 * `process.kill` is no way round, since it needs an unlimited `--allow-run`.
 */
export function allowAnotherKill(child: ChildProcess): void {
  const writable: { killed: boolean } = child;
  if (deno()) writable.killed = false;
}
