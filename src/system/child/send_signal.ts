import { type ChildProcess, spawnSync } from "node:child_process";
import process from "node:process";
import { isPermitted } from "../deno.ts";
import { allowAnotherKill } from "../workarounds/deno_kill_again.ts";

/** Signals a child that is still running. Windows has no signals: there its whole tree ends at once, or else the child. */
export function sendSignal(child: ChildProcess, signal: NodeJS.Signals): void {
  const isWindows = process.platform === "win32";
  if (isWindows && killTree(child)) return;
  allowAnotherKill(child);
  child.kill(isWindows ? "SIGKILL" : signal);
}

function killTree(child: ChildProcess): boolean {
  if (!isPermitted({ name: "run", command: "taskkill" })) return false;
  const { status } = spawnSync("taskkill", ["/pid", `${child.pid}`, "/t", "/f"], {
    stdio: "ignore",
    windowsHide: true,
  });
  return status === 0;
}
