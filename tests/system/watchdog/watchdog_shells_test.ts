import { assertEquals } from "@std/assert";
import { existsSync, readFileSync } from "node:fs";
import { it } from "node:test";
import { isAlive, program, start, until } from "../../support/child.ts";
import { withWatchdogShell } from "./watchdog_shell.ts";

// It notes whether the folder is there a while after SIGTERM, and then goes on, as does its child.
const STUBBORN = `exec 2>/dev/null
  (trap '' TERM; exec sleep 40) &
  trap 'sleep 0.2; test -d "$1" && touch saw' TERM
  echo $!
  for i in $(seq 400); do sleep 0.1; done`;

const STARTS = {
  "a group": 'const child = (await spawn("sh", args, { cwd: here, grace: 2000 })).value;',
  "a process in our own group, with its descendants,": `
    const { startChild } = await import(project("src/system/child/start_child.ts"));
    const { processEntry } = await import(project("src/system/watchdog/watchdog_script.ts"));
    const { child } = await startChild({
      command: "sh",
      args,
      options: { cwd: here },
      toLeftover: (child) => ({ kind: "process", child, entry: processEntry(child.pid, 2000), removeNow() {} }),
      onStart: (leftover) => leftover,
    });`,
};

for (const shell of ["sh", "bash", "busybox"]) {
  for (const [what, begin] of Object.entries(STARTS)) {
    it(`under ${shell}, the watchdog gives ${what} its grace, kills it, and then removes the folders`, async () => {
      using script = program(`import { spawn as spawnChild } from "node:child_process";
        const folder = await tempDir({ dir: here, prefix: "a b\\n*" });
        const args = ["-c", ${JSON.stringify(STUBBORN)}, "-", folder.value];
        const bystander = spawnChild("sh", ["-c", "for i in $(seq 400); do test -d $0 && sleep 0.1; done", here], {
          stdio: "ignore",
        });
        ${begin}
        const grandchild = Number(await new Promise((resolve) => child.stdout.once("data", resolve)));
        const pids = [child.pid, grandchild, bystander.pid];
        fs.writeFileSync(here + "/facts", JSON.stringify({ folder: folder.value, pids }));
        process.kill(process.pid, "SIGKILL");`);
      const { stderr } = await start(withWatchdogShell(shell, script), { detached: true }).done;
      assertEquals(stderr, "");
      const { folder, pids } = JSON.parse(readFileSync(`${script.path}/facts`, "utf8"));
      await until("the folder to go", () => !existsSync(folder));
      assertEquals([pids.map(isAlive), existsSync(`${script.path}/saw`)], [[false, false, true], true]);
    });
  }
}
