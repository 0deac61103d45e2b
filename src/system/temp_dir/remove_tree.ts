import { execFile } from "node:child_process";
import { chmodSync, lstatSync, readdirSync, rmSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { noop } from "../../core/callbacks.ts";
import { show } from "../../core/text.ts";
import { fieldOf } from "../../core/thrown.ts";
import { deno, isPermitted } from "../deno.ts";
import { mountPointsIn } from "./mounts.ts";
import { mayRunShell, REMOVE_FOLDER, SHELL } from "../watchdog/watchdog_script.ts";

// The retries are for Windows, where a file stays busy for a moment after its last user has gone.
const OPTIONS = { recursive: true, force: true, maxRetries: 3 } as const;

/**
 * Removes a folder with all that is in it, read-only or not. A link is removed, never followed.
 * If something is mounted in it, or the mount table cannot be read, nothing is removed.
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
  let mountPoint;
  try {
    [mountPoint] = mountPointsIn(path);
  } catch (cause) {
    const message = `Cannot remove folder ${show(path)}: cannot tell whether something is mounted in it: ${
      show(cause)
    }`;
    throw Object.assign(new Error(message, { cause }), { code: fieldOf(cause, "code"), path });
  }
  if (mountPoint === undefined) return;
  const message = `Cannot remove folder ${show(path)}: something is mounted at ${show(mountPoint)}`;
  throw Object.assign(new Error(message), { code: "EBUSY", path });
}

// The shell's tools also manage names that are not UTF-8, and trees too deep for one path.
async function removeByShell(path: string, failure: unknown): Promise<void> {
  if (!mayRunShell()) throw failure;
  const script = `${REMOVE_FOLDER}\nremove_path "$1"`;
  // Whatever becomes of the shell, what counts is whether the folder has gone.
  await new Promise((resolve) => execFile(SHELL, ["-c", script, "sh", path], resolve)).catch(noop);
  if (!isKnownToBeGone(path)) throw failure;
}

function isKnownToBeGone(path: string): boolean {
  try {
    lstatSync(path);
    return false;
  } catch (error) {
    return fieldOf(error, "code") === "ENOENT";
  }
}

function prepareRetry(path: string, error: unknown): boolean {
  const mayRead = isPermitted({ name: "read", path });
  // What Deno did not find may be a file inside, which somebody else removed first.
  if (fieldOf(error, "name") === "NotFound" && (!mayRead || isKnownToBeGone(path))) return false;
  if (mayRead) makeWritable(path);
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
