import { execFile } from "node:child_process";
import { chmodSync, lstatSync, readdirSync, rmSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { show } from "../../core/text.ts";
import { deno, isPermitted } from "../deno.ts";
import { mountPointsIn } from "./mounts.ts";
import { mayRunShell, REMOVE_FOLDER, SHELL } from "../watchdog/watchdog_script.ts";

// The retries are for Windows, where a file stays busy for a moment after its last user has gone.
const OPTIONS = { recursive: true, force: true, maxRetries: 3 } as const;

/**
 * Removes a folder with all that is in it, read-only or not. A link is removed, never followed.
 * If something is known to be mounted in it, nothing is removed.
 */
export async function removeTree(path: string): Promise<void> {
  refuseIfMounted(path);
  const remove = () => deno()?.remove(path, OPTIONS) ?? rm(path, OPTIONS);
  try {
    await remove();
  } catch (error) {
    if (prepareRetry(path, error)) await remove().catch((error) => removeByShell(path, error));
  }
}

export function removeTreeSync(path: string): void {
  refuseIfMounted(path);
  const remove = () => (deno()?.removeSync ?? rmSync)(path, OPTIONS);
  try {
    remove();
  } catch (error) {
    if (prepareRetry(path, error)) remove();
  }
}

function refuseIfMounted(path: string): void {
  const [mountPoint] = mountPointsIn(path);
  if (mountPoint === undefined) return;
  const message = `Cannot remove folder ${show(path)}: something is mounted at ${show(mountPoint)}`;
  throw Object.assign(new Error(message), { code: "EBUSY", path });
}

// The shell's tools also manage names that are not UTF-8, and trees too deep for one path.
async function removeByShell(path: string, failure: unknown): Promise<void> {
  if (!mayRunShell()) throw failure;
  await new Promise((resolve) => execFile(SHELL, ["-c", `${REMOVE_FOLDER}\nremove_path "$1"`, "sh", path], resolve));
  if (lstatSync(path, { throwIfNoEntry: false })) throw failure;
}

function prepareRetry(path: string, error: unknown): boolean {
  if ((error as Error).name === "NotFound") return false;
  if (isPermitted({ name: "read", path })) makeWritable(path);
  return true;
}

// Only folders: their mode is all that stands in the way, and a file may be a hard link to one elsewhere.
function makeWritable(path: string): void {
  try {
    if (!lstatSync(path).isDirectory()) return;
    chmodSync(path, 0o700);
    for (const name of readdirSync(path)) makeWritable(join(path, name));
  } catch {
    // The removal that follows says what is still in the way.
  }
}
