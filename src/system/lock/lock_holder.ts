import { readFileSync, statSync, writeFileSync } from "node:fs";
import process from "node:process";
import { show } from "../../core/text.ts";
import { isPermitted } from "../deno.ts";

// The kernel does not say who holds a lock, so the holder leaves a note in the file. It serves messages only.

const MARK = "leasehold lock: ";
const LONGEST_PURPOSE = 500;
const LONGEST_NOTE = 4096;

export interface LockHolder {
  pid: number;
  purpose: string | undefined;
}

/** The file's text, unless it is something other than a note or nothing. */
function readNote(path: string): string | undefined {
  try {
    const stat = statSync(path);
    const text = stat.isFile() && stat.size <= LONGEST_NOTE ? readFileSync(path, "utf8") : undefined;
    return text === "" || (text?.startsWith(MARK) && text.indexOf("\n") === text.length - 1) ? text : undefined;
  } catch {
    return undefined;
  }
}

/** Replaces the note, or clears it. A file with other contents is left as it is. */
export function noteHolder(path: string, holder: LockHolder | undefined): void {
  if (readNote(path) === undefined) return;
  const note = holder && JSON.stringify({ pid: holder.pid, purpose: holder.purpose?.slice(0, LONGEST_PURPOSE) });
  try {
    writeFileSync(path, note ? `${MARK}${note}\n` : "");
  } catch {
    // The lock holds without it.
  }
}

function notedHolder(path: string): LockHolder | undefined {
  try {
    const { pid, purpose } = JSON.parse(readNote(path)!.slice(MARK.length));
    return Number.isInteger(pid) && pid > 0 && isAlive(pid) ? { pid, purpose } : undefined;
  } catch {
    return undefined;
  }
}

// A holder that was killed leaves its note behind, and the next one may be flock(1), which writes none.
function isAlive(pid: number): boolean {
  try {
    return !isPermitted({ name: "run" }) || process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}

/** Whether the note in the file names this process. */
export function isNotedAsOurs(path: string): boolean {
  return notedHolder(path)?.pid === process.pid;
}

export function describeHolder(path: string, holder: LockHolder | undefined = notedHolder(path)): string {
  if (!holder) return "held by another process";
  return `held by process ${holder.pid}${holder.purpose === undefined ? "" : `, for ${show(holder.purpose)}`}`;
}
