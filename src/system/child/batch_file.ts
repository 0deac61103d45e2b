// On Windows, npm and the commands of its packages are batch files, which only cmd.exe can run.
import { statSync } from "node:fs";
import { basename, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { isPermitted } from "../deno.ts";

/** The options of a child that decide which file its command names. */
export interface Surroundings {
  cwd?: string | URL;
  env?: Record<string, string | undefined>;
}

/** In the order in which Windows prefers them. */
const EXTENSIONS = [".com", ".exe", ".bat", ".cmd"];

export function hasBatchExtension(path: string): boolean {
  return /\.(bat|cmd)$/i.test(path);
}

/** The full path of the batch file that `command` names on Windows. `undefined` if it names a program, or nothing. */
export function findBatchFile(command: string, { cwd = ".", env = process.env }: Surroundings): string | undefined {
  if (process.platform !== "win32") return undefined;
  const start = typeof cwd === "string" ? cwd : fileURLToPath(cwd);
  // Unlike cmd.exe, we do not look for a bare name in the current folder, where a download could pose as npm.
  const folders = basename(command) === command ? foldersOnPath(env) : ["."];
  const hasExtension = EXTENSIONS.some((extension) => command.toLowerCase().endsWith(extension));
  const names = hasExtension ? [command] : EXTENSIONS.map((extension) => command + extension);
  const found = folders.flatMap((folder) => names.map((name) => resolve(start, folder, name))).find(isFile);
  return found !== undefined && hasBatchExtension(found) ? found : undefined;
}

function foldersOnPath(env: Record<string, string | undefined>): string[] {
  // Of "PATH" and "Path", node:child_process passes on the one that sorts first, and with neither, our own.
  const name = Object.keys(env).sort().find((key) => key.toUpperCase() === "PATH");
  const path = name === undefined ? process.env.PATH : env[name];
  return (path ?? "").replaceAll('"', "").split(";").filter((folder) => folder !== "");
}

function isFile(path: string): boolean {
  try {
    return isPermitted({ name: "read", path }) && statSync(path).isFile();
  } catch {
    return false;
  }
}
