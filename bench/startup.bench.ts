// What a program pays on every run: the import of each entry, and a whole script against its peers. The programs import
// the package by name, so Node loads dist/, and Deno and Bun load the source.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { interleave, isLeftOut, isNode, row, timed } from "./measure.ts";

const IMPORT_ROUNDS = 11;
const SCRIPT_ROUNDS = 31;
const FLAGS = "Deno" in globalThis ? ["run", "--allow-all"] : [];

/** Runs a program of bench/startup in a new process of this runtime, and gives its output. */
function runProgram(file: string, ...args: string[]): string {
  const command = [...FLAGS, `bench/startup/${file}`, ...args];
  return execFileSync(process.execPath, command, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
}

async function measureEntries(): Promise<void> {
  const cases: Record<string, () => number> = {};
  for (const entry of Object.keys(JSON.parse(readFileSync("deno.json", "utf8")).exports)) {
    const label = entry === "." ? "Importing the root entry" : `Importing "${entry.slice(1)}"`;
    const specifier = entry.replace(".", "@leasehold/leasehold");
    if (!isLeftOut(label)) cases[label] = () => Number(runProgram("import_entry.mjs", specifier));
  }
  for (const [label, ms] of Object.entries(await interleave(cases, IMPORT_ROUNDS))) row(label, `${ms.toFixed(1)} ms`);
}

async function measureScript(): Promise<void> {
  if (isLeftOut("A whole script")) return;
  const folder = mkdtempSync(join(tmpdir(), "startup-"));
  try {
    const ms = await interleave({
      empty: () => timed(() => runProgram("empty.mjs")),
      ours: () => timed(() => runProgram("leasehold.mjs", join(folder, "ours"))),
      inMain: () => timed(() => runProgram("in_main.mjs", join(folder, "ours"))),
      peers: () => timed(() => runProgram("peers.mjs", join(folder, "peers"))),
    }, SCRIPT_ROUNDS);
    row("An empty program", `${ms.empty.toFixed(0)} ms`);
    row("A whole script with tmp, execa and proper-lockfile", `${ms.peers.toFixed(0)} ms`);
    const againstPeers = (time: number) => `${time.toFixed(0)} ms (${(time / ms.peers).toFixed(2)}×)`;
    row("A whole script with leasehold", againstPeers(ms.ours));
    row("The same inside `main`", againstPeers(ms.inMain));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

if (isNode) execFileSync(process.execPath, ["scripts/build.mjs"], { stdio: ["ignore", "ignore", "inherit"] });
await measureEntries();
await measureScript();
