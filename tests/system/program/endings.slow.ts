import { assert, assertEquals } from "@std/assert";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { childrenOf, inProject, isAlive, isLockFree, pause, program, start } from "../../support/child.ts";
import { withWatchdogShell } from "../watchdog/watchdog_shell.ts";

// By their rows in docs/scripts.md: what the script does once it is told to, or what is done to it.
const ENDINGS = {
  "returning": { does: "return", status: 0 },
  "a throw": { does: "crash()", status: 1 },
  "a throw in a timer": { does: "setTimeout(crash)", status: 1 },
  "`process.exit(3)`": { does: "process.exit(3)", status: 3 },
  "`process.abort()`": { does: "process.abort()" },
  "Ctrl-C": { group: "SIGINT" },
  "SIGTERM": { signal: "SIGTERM" },
  "SIGHUP": { signal: "SIGHUP" },
  "SIGKILL": { signal: "SIGKILL" },
  "SIGKILL to its group": { group: "SIGKILL" },
};

const source = (does, run) => `
  async function script({ signal, stopped = pause(30_000) }) {
    await using lock = await lockFile(here + "/lock");
    await using folder = await tempDir({ dir: here });
    fs.writeFileSync(folder.value + "/file", "");
    await using child = await spawn("sh", ["-c", "sleep 30 & echo $!; wait"], { cwd: folder.value, signal });
    const grandchild = Number(await new Promise((resolve) => child.value.stdout.once("data", resolve)));
    console.log(JSON.stringify({ folder: folder.value, child: child.value.pid, grandchild }), "ready");
    while (!fs.existsSync(here + "/go")) await pause(10);
    console.log("going");
    ${does};
    await stopped;
  }
  ${run}`;

const RUNS = { "with main": "await main(script)", "without main": "script({}).then(() => process.exit())" };

const CASES = ["sh", "busybox"].flatMap((shell) => Object.entries(RUNS).map(([how, run]) => ({ shell, how, run })));

for (const { shell, how, run } of CASES) {
  for (const [ending, { does = "", status, signal, group }] of Object.entries(ENDINGS)) {
    it(`under ${shell}, ${how}, ${ending} leaves no folder, child, grandchild, lock or watchdog`, async () => {
      using script = program(source(does, run));
      const command = ["sh", "-c", 'ulimit -c 0; exec "$@"', "-", ...withWatchdogShell(shell, script)];
      await using running = start(command, { detached: true, cwd: script.path });
      await running.printed("ready");
      const { folder, child, grandchild } = JSON.parse(running.stdout.split(" ready")[0]);
      const watchdogs = childrenOf(running.child.pid, "leasehold-watchdog");
      const left = async () => [
        existsSync(folder),
        isAlive(child),
        isAlive(grandchild),
        !await isLockFree(`${script.path}/lock`),
        ...watchdogs.map(isAlive),
      ];
      assertEquals(await left(), [true, true, true, true, true]);
      await start(["touch", `${script.path}/go`]).done;
      await running.printed("going");
      if (signal) running.kill(signal);
      if (group) process.kill(-running.child.pid, group);
      const end = await running.done;
      for (const since = performance.now(); performance.now() - since < 2000 && (await left()).includes(true);) {
        await pause(20);
      }
      assertEquals(await left(), [false, false, false, false, false]);
      if (signal ?? group) assertEquals(end.signal, signal ?? group);
      else if (status !== undefined) assertEquals(end.status, status);
      else assert(end.status !== 0);
    });
  }
}

it("the table in the docs has the endings that are tested", () => {
  const rows = readFileSync(inProject("docs/scripts.md"), "utf8").matchAll(
    /^\| (.+?) +\| removed +\| ended +\| ended +\| free /gm,
  );
  assertEquals([...rows].map(([, ending]) => ending), Object.keys(ENDINGS));
});
