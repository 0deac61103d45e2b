// Who gets which signal, and when, once a script in a terminal is interrupted or dies.
import { assert, assertEquals } from "@std/assert";
import { existsSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { childrenOf, isAlive, program, until } from "../../support/child.ts";
import { CTRL_C, inTerminal, numberAfter, showingStatus } from "../../support/terminal.ts";
import { withWatchdogShell } from "../watchdog/watchdog_shell.ts";

/** A worker that needs this many seconds to tidy up after SIGINT. Its input comes once the watchdog knows of it. */
const tidyingFor = (seconds) =>
  `trap "echo got TERM; exit" TERM; trap "sleep ${seconds} && echo tidied || echo got TERM; exit" INT
  read go; echo ready; for i in $(seq 250); do sleep 0.1; done`;

/** The arguments of a shell that waits for its input, starts a worker, and dies of Ctrl-C at once. */
const launcherOf = (worker) =>
  JSON.stringify(["-c", 'read go; trap "exit 1" INT; env --default-signal sh -c "$0" <&2 & wait', worker]);

const eventsOn = (terminal) => terminal.screen.match(/got TERM|tidied|leasehold:|status \d+/g);

const SCRIPTS = {
  "under main": (call) => `await main(() => ${call});`,
  "with a handler of its own": (call) => `process.on("SIGINT", () => process.exitCode = 130); await ${call};`,
};

for (const [how, around] of Object.entries(SCRIPTS)) {
  it(`${how}, a launcher's child has the whole grace after Ctrl-C`, async () => {
    const options = JSON.stringify({ grace: 9000, check: false, input: "go\n" });
    using script = program(around(`run("sh", ${launcherOf(tidyingFor(1.5))}, ${options})`));
    await using terminal = inTerminal(showingStatus(script));
    terminal.type("go\n");
    await terminal.shows("ready");
    terminal.type(CTRL_C);
    await terminal.shows("status");
    assertEquals(eventsOn(terminal), ["tidied", "status 130"]);
  });
}

it("Ctrl-C ends what a command would have been allowed to leave", async () => {
  const line = 'sleep 25 & echo "helper $! ready"; wait';
  using script = program(`await main(() => run("sh", ["-c", '${line}'], { grace: 200, leftovers: "keep" }));`);
  await using terminal = inTerminal(showingStatus(script, "read -t 25"));
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("status 130");
  assertEquals([isAlive(numberAfter("helper", terminal)), eventsOn(terminal)], [false, ["status 130"]]);
});

for (const shell of ["sh", "bash", "busybox"]) {
  it(`without main, the watchdog under ${shell} lets a command tidy up after Ctrl-C, and keeps its folder`, async () => {
    using script = program(`const folder = await tempDir();
      console.log("folder", folder.value);
      await run("sh", ["-c", ${JSON.stringify(tidyingFor("0.6 && ls -d $0"))}, folder.value], { input: "go\\n" });`);
    withWatchdogShell(shell, script);
    await using terminal = inTerminal(showingStatus(script, "read -t 25"));
    await terminal.shows("ready");
    terminal.type(CTRL_C);
    const [, folder] = /folder (\S+)/.exec(terminal.screen);
    await until("the folder to go", () => !existsSync(folder));
    await terminal.shows(/tidied|got TERM/);
    assert(terminal.screen.includes(`${folder}\ntidied`) && !terminal.screen.includes("TERM"), terminal.screen);
  });
}

it("without main, a command that outlasts its grace after Ctrl-C gets SIGTERM, and then SIGKILL", async () => {
  const line = `trap "" INT; trap "echo got TERM" TERM; read go; echo "pid $$ ready"
    for i in $(seq 250); do sleep 0.1; done`;
  using script = program(`await run("sh", ["-c", ${JSON.stringify(line)}], { input: "go\\n", grace: 400 });`);
  await using terminal = inTerminal(showingStatus(script, "read -t 25"));
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("got TERM");
  await until("the command to end", () => !isAlive(numberAfter("pid", terminal)), 15_000);
});

it("when only the script is killed, its command gets SIGTERM with no wait, and a daemon is spared", async () => {
  const line = `read go; setsid sh -c 'echo "daemon $$ ready"; exec sleep 25' &
    sleep 25 & echo "script $PPID helper $! started"; wait`;
  using script = program(`console.log("folder", (await tempDir()).value);
    await run("sh", ["-c", ${JSON.stringify(line)}], { input: "go\\n", grace: 60_000 });`);
  await using terminal = inTerminal(showingStatus(script, "read -t 25"));
  await terminal.shows("ready");
  await terminal.shows("started");
  const [pid, daemon, helper] = ["script", "daemon", "helper"].map((word) => numberAfter(word, terminal));
  const [witness] = childrenOf(pid, "leasehold-witness");
  process.kill(pid, "SIGKILL");
  await until("the watchdog to finish", () => !existsSync(/folder (\S+)/.exec(terminal.screen)[1]), 15_000);
  assertEquals([isAlive(helper), isAlive(daemon)], [false, true]);
  process.kill(daemon);
  assert(witness > 0);
  await until("the witness to end", () => !isAlive(witness), 15_000);
});

it("when the script is killed, a command that is a script too keeps its watchdog, and leaves no folder", async () => {
  using inner = program(
    `console.log("folder", (await tempDir({ dir: here })).value, "script", String(process.ppid), "ready");
    process.on("SIGTERM", () => {});
    console.log("stubborn");
    await pause(25_000);`,
  );
  const [command, ...args] = inner.command.map((word) => JSON.stringify(word));
  using outer = program(`await run(${command}, [${args}], { grace: 200 });`);
  await using terminal = inTerminal(showingStatus(outer, "read -t 25"));
  await terminal.shows("stubborn");
  process.kill(numberAfter("script", terminal), "SIGKILL");
  await until("the folder to go", () => !existsSync(/folder (\S+)/.exec(terminal.screen)[1]), 15_000);
});
