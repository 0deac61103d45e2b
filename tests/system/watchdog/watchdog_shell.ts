import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inProject } from "../../support/child.ts";

function rewrite(file, from, to) {
  const text = readFileSync(file, "utf8");
  if (!text.includes(from)) throw new Error(`${file} does not contain ${from}`);
  writeFileSync(file, text.replaceAll(from, to));
}

/**
 * Points a `program` at a copy of the package whose watchdog runs under another shell, and gives its command.
 * BusyBox also stands in for every tool, as on Alpine.
 */
export function withWatchdogShell(shell, script) {
  if (shell === "sh") return script.command;
  const [copy, tools] = ["package", "tools"].map((name) => join(script.path, name));
  for (const name of ["src", "mod.ts", "package.json"]) cpSync(inProject(name), join(copy, name), { recursive: true });
  const binary = execFileSync("which", [shell], { encoding: "utf8" }).trim();
  mkdirSync(tools);
  const names = shell === "busybox"
    ? execFileSync(binary, ["--list"], { encoding: "utf8" }).trim().split("\n")
    : ["sh"];
  for (const name of names) symlinkSync(binary, join(tools, name));
  rewrite(join(copy, "src/system/watchdog/watchdog_script.ts"), '"/bin/sh"', JSON.stringify(join(tools, "sh")));
  if (shell === "busybox") rewrite(join(copy, "src/system/watchdog/watchdog_script.ts"), "/usr/bin:/bin:", `${tools}:`);
  rewrite(script.command.at(-1), `"${inProject("")}`, `"${copy}/`);
  return script.command;
}
