// The watchdog's script, with one of the tools that it runs failing the first time.
import { assertEquals } from "@std/assert";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { folderEntry, processEntry, WATCHDOG_SCRIPT } from "../../../src/system/watchdog/watchdog_script.ts";
import { childrenOf, isAlive, start, tempFolder, until } from "../../support/child.ts";

/** Runs the watchdog to its end. `setUp` is a line of shell that runs first, in the same private mount namespace. */
async function runWatchdog(here, { tool, failures, entries, setUp = ":" }) {
  mkdirSync(`${here}/tools`);
  const failing = `#!/bin/sh
    PATH=/usr/bin:/bin
    for n in $(seq ${failures}); do mkdir "$0.failed$n" 2>/dev/null && exit 2; done
    exec ${tool} "$@"`;
  writeFileSync(`${here}/tools/${tool}`, failing, { mode: 0o755 });
  writeFileSync(`${here}/entries`, entries.map((entry, index) => `${index + 1} ${entry}\n`).join(""));
  const line = `${setUp} && PATH=$PWD/tools:$PATH exec /bin/sh -c "$0" 3<entries`;
  const command = ["unshare", "--map-root-user", "--mount", "sh", "-c", line, WATCHDOG_SCRIPT];
  await start(command, { cwd: here, env: { PATH: process.env.PATH } }).done;
  assertEquals(existsSync(`${here}/tools/${tool}.failed${failures}`), true);
}

for (const [tool, failures] of [["cat", 1], ["cut", 1], ["sed", 1], ["rm", 2]]) {
  it(`when ${tool} fails, the watchdog empties no mount, and tries again`, async () => {
    using folder = tempFolder();
    const here = folder.path;
    for (const name of ["data", "plain", "mounted/point"]) mkdirSync(`${here}/${name}`, { recursive: true });
    writeFileSync(`${here}/data/file`, "");
    const entries = [folderEntry(`${here}/plain`), folderEntry(`${here}/mounted`)];
    await runWatchdog(here, { tool, failures, entries, setUp: "mount --bind data mounted/point" });
    assertEquals([readdirSync(`${here}/data`), existsSync(`${here}/plain`)], [["file"], false]);
  });
}

it("when the process table cannot be read, the watchdog looks again before it ends a command", async () => {
  using folder = tempFolder();
  await using command = start(["sh", "-c", "sleep 20 >/dev/null 2>&1 & wait"]);
  const { pid } = command.child;
  await until("the descendant", () => childrenOf(pid, "sleep").length > 0);
  const family = [pid, ...childrenOf(pid, "sleep")];
  await runWatchdog(folder.path, { tool: "grep", failures: 1, entries: [processEntry(pid, 1000)] });
  assertEquals(family.map(isAlive), [false, false]);
});
