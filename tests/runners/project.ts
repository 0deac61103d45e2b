// A user's project, with the built package and the pinned test runners, set up by the blocks of docs/testing.md.
import { assert } from "@std/assert";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inProject, start } from "../support/child.ts";

const PAGE = readFileSync(inProject("docs/testing.md"), "utf8");

async function mustRun(cwd, ...command) {
  const { status, stdout, stderr } = await start(command, { cwd }).done;
  assert(status === 0, `${command.join(" ")} failed:\n${stdout}${stderr}`);
}

/** Installs the runners and the package in `root`. */
export async function installRunners(root) {
  for (const file of ["package.json", "package-lock.json"]) {
    cpSync(inProject(`tests/runners/pinned/${file}`), join(root, file));
  }
  await mustRun(root, "npm", "ci", "--include=dev", "--prefer-offline", "--no-audit", "--ignore-scripts");
  // It is built from a copy, since another test file may be packing the checkout's own dist/.
  const source = join(root, "source");
  for (const path of ["package.json", "deno.json", "mod.ts", "src", "scripts"]) {
    cpSync(inProject(path), join(source, path), { recursive: true });
  }
  symlinkSync(inProject("node_modules"), join(source, "node_modules"));
  await mustRun(source, "node", "scripts/build.mjs");
  for (const path of ["package.json", "mod.ts", "src", "dist"]) {
    cpSync(join(source, path), join(root, "node_modules/@leasehold/leasehold", path), { recursive: true });
  }
}

/** The files that a section of the page names and shows, and its command if it has one. */
export function sectionOf(heading) {
  const section = PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));
  assert(section, `docs/testing.md has no section ${heading}`);
  const shown = [...section.matchAll(/^`([\w.]+)`:\n\n```\w+\n(.*?)^```$/gms)];
  assert(shown.length > 0, `The section ${heading} shows no file`);
  const files = Object.fromEntries(shown.map(([, name, text]) => [name, text]));
  return { files, command: /^```sh\n(.*)\n```$/m.exec(section)?.[1] };
}

/** Runs a line of shell in a new project under `root` that has just these files. */
export async function runInProject(root, command, files) {
  const cwd = mkdtempSync(join(root, "project-"));
  mkdirSync(join(cwd, "out"));
  symlinkSync(join(root, "node_modules"), join(cwd, "node_modules"));
  const all = { "package.json": '{ "type": "module" }', ...files };
  for (const [name, text] of Object.entries(all)) writeFileSync(join(cwd, name), text);
  // With NODE_TEST_CONTEXT, `node --test` would take itself for a part of this run.
  const options = { cwd, env: { NODE_TEST_CONTEXT: undefined } };
  const { status, stdout, stderr } = await start(["timeout", "--signal=KILL", "60", "sh", "-c", command], options).done;
  return { status, output: stdout + stderr, outFolder: join(cwd, "out") };
}
