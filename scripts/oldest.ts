// Runs the suite on the oldest Deno and Bun that the docs claim. Arguments narrow it, as they do for test.ts.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import process from "node:process";
import { step } from "./commands.ts";

// docs/installing.md states these versions.
const OLDEST = { deno: "2.8.0", bun: "1.4.5" };

/** Installs a runtime from its makers' npm package, apart from the current one. Gives the folder of its program. */
function install(runtime: string, version: string): string {
  const folder = resolve("node_modules/.cache/oldest", `${runtime}-${version}`);
  const bin = join(folder, "node_modules/.bin");
  if (!existsSync(join(bin, runtime))) {
    execFileSync("npm", ["install", "--prefix", folder, "--loglevel=error", `${runtime}@${version}`], {
      stdio: "inherit",
    });
  }
  return bin;
}

for (const [runtime, version] of Object.entries(OLDEST)) {
  // Through PATH, the programs that the tests start run on the old version too.
  process.env.PATH = install(runtime, version) + delimiter + process.env.PATH;
  const found = /\d+\.\d+\.\d+/.exec(execFileSync(runtime, ["--version"], { encoding: "utf8" }))?.[0];
  if (found !== version) throw new Error(`Expected ${runtime} ${version} on PATH, and found ${found}`);
  console.log(`Using ${runtime} ${version}`);
}

const args = process.argv.slice(2);
const namesRuntime = args.some((arg) => arg in OLDEST);
step("node", "scripts/test.ts", ...(namesRuntime ? [] : Object.keys(OLDEST)), ...args);
