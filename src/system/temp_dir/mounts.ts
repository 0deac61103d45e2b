import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { fieldOf } from "../../core/thrown.ts";
import { mayReadProc } from "../deno.ts";
import { mayRunShell, SHELL } from "../watchdog/watchdog_script.ts";

const MOUNT_TABLE = "/proc/self/mountinfo";

/**
 * The mount points at or inside a path that has no link in it, as far as the system says. Only Linux does, in /proc.
 * Throws if there is a table of them that cannot be read.
 */
export function mountPointsIn(path: string): string[] {
  const table = readMountTable();
  if (table === undefined) return [];
  const points = table.split("\n").map((line) => unescape(line.split(" ")[4] ?? ""));
  // As the system has it, where a lone surrogate is U+FFFD.
  const folder = Buffer.from(path).toString();
  return points.filter((point) => point === folder || point.startsWith(`${folder}/`));
}

function readMountTable(): string | undefined {
  if (process.platform !== "linux") return undefined;
  if (!mayReadProc()) return mayRunShell() ? readByShell() : undefined;
  try {
    return readFileSync(MOUNT_TABLE, "utf8");
  } catch (error) {
    if (fieldOf(error, "code") === "ENOENT") return undefined;
    throw error;
  }
}

function readByShell(): string | undefined {
  const script = `if [ -e ${MOUNT_TABLE} ]; then cat ${MOUNT_TABLE}; fi`;
  try {
    return execFileSync(SHELL, ["-c", script], { encoding: "utf8", stdio: "pipe", maxBuffer: Infinity });
  } catch (error) {
    // An image without a shell.
    if (fieldOf(error, "code") === "ENOENT") return undefined;
    throw error;
  }
}

// The kernel writes a space, tab, newline or backslash as three octal digits.
function unescape(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, digits) => String.fromCharCode(parseInt(digits, 8)));
}
