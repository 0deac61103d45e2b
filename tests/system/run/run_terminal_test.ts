import { assert, assertEquals, assertMatch } from "@std/assert";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { inProject, isAlive, isLockFree, program, start, until } from "../../support/child.ts";
import {
  CTRL_C,
  CTRL_Z,
  interactiveShell,
  inTerminal,
  numberAfter,
  quote,
  showingStatus,
} from "../../support/terminal.ts";

const ASK_FOR_SECRET = `stty -echo </dev/tty; printf "Secret: " >/dev/tty; read s </dev/tty; stty echo </dev/tty`;

for (const redirection of ["", "</dev/null 2>&1 | cat"]) {
  it(`a command prompts on /dev/tty, and what is typed stays hidden ${redirection}`, async () => {
    using script = program(`await main(async () => {
      const { stdout } = await run("sh", ["-c", '${ASK_FOR_SECRET}; printf %s "$s"'], { capture: true });
      console.log("length", stdout.length);
    });`);
    await using terminal = inTerminal(`${quote(script.command)} ${redirection}`);
    await terminal.shows("Secret: ");
    terminal.type("swordfish\n");
    await terminal.shows("length 9");
    assert(!terminal.screen.includes("swordfish"), terminal.screen);
  });
}

it("Ctrl-C reaches a command as one SIGINT, its own cleanup finishes, and the script does not go on", async () => {
  // Its input comes once its start is over. Until then, a Ctrl-C may have missed it, and so is followed by SIGTERM.
  const line = `trap "echo got INT; sleep 0.3; echo tidied; exit 0" INT; trap "echo got TERM" TERM
    read go; sleep 25 & echo "orphan $! ready"; wait`;
  using script = program(`await main(async () => {
    await run("sh", ["-c", ${JSON.stringify(line)}], { grace: 1500, input: "go\\n" });
    await run("echo", ["published"]);
  });`);
  await using terminal = inTerminal(showingStatus(script));
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("status");
  assertEquals(terminal.screen.match(/got \w+|tidied|published|Error|status \d+/g), [
    "got INT",
    "tidied",
    "status 130",
  ]);
  assertEquals(isAlive(numberAfter("orphan", terminal)), false);
});

it("Ctrl-C wins over a command that exits with 0 at once, every time", async () => {
  using script = program(`await main(async () => {
    await run("sh", ["-c", "trap 'exit 0' INT; echo ready; read line"], { check: false });
    console.log("published");
  });`);
  for (let round = 0; round < 5; round++) {
    await using terminal = inTerminal(showingStatus(script));
    await terminal.shows("ready");
    terminal.type(CTRL_C);
    await terminal.shows("status");
    assertEquals(terminal.screen.match(/published|Error|status \d+/g), ["status 130"]);
  }
});

it("a Ctrl-C that comes during synchronous work keeps the next command from starting", async () => {
  using script = program(`import { spawnSync } from "node:child_process";
  await main(async () => {
    spawnSync("sh", ["-c", "echo ready; exec sleep 25"], { stdio: "inherit" });
    await run("echo", ["published"]);
  });`);
  await using terminal = inTerminal(showingStatus(script));
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("status");
  assertEquals(terminal.screen.match(/published|Error|status \d+/g), ["status 130"]);
});

it("a command that ignores Ctrl-C and SIGTERM is killed, and the terminal gets echo and line editing back", async () => {
  using script = program(`await main(() =>
    run("sh", ["-c", "trap '' INT TERM; stty -echo -icanon; echo pid $$ ready; sleep 25"], { grace: 100 }).catch(
      () => run("stty", ["-a"]),
    ).then(() => {}));`);
  await using terminal = inTerminal(showingStatus(script));
  await terminal.shows("ready");
  terminal.type(CTRL_C);
  await terminal.shows("status 130");
  assertMatch(terminal.screen, /\sicanon\s[^]*\secho\s/);
  assertEquals(isAlive(numberAfter("pid", terminal)), false);
});

it("a timeout ends the descendants, with or without the mark, and no neighbour in the process group", async () => {
  const line = `(sleep 25 & echo "orphan $!"); env -i sleep 25 & echo "unmarked $!"; wait`;
  using script = program(`import { spawn as spawnPlainly } from "node:child_process";
    const running = run("sh", ["-c", ${JSON.stringify(line)}], { timeout: 2000 }).catch((error) => error.name);
    await pause(200);
    const neighbour = spawnPlainly("sleep", ["25"]);
    const other = run("sh", ["-c", "read line; echo other finished"]);
    console.log(await running, "neighbour", neighbour.pid);
    await other;
    neighbour.kill();`);
  await using terminal = inTerminal(quote(script.command));
  await terminal.shows(/TimeoutError neighbour \d+\n/);
  const living = ["orphan", "unmarked", "neighbour"].filter((word) => isAlive(numberAfter(word, terminal)));
  assertEquals(living, ["neighbour"]);
  terminal.type("\n");
  await terminal.shows("other finished");
  assertEquals(await terminal.done, 0);
});

it("in a terminal too, what a command leaves in the background is ended", async () => {
  using script = program(`await run("sh", ["-c", 'sleep 25 & echo "left $!"']); console.log("done");`);
  await using terminal = inTerminal(showingStatus(script, "read -t 25"));
  await terminal.shows("done");
  assertEquals(isAlive(numberAfter("left", terminal)), false);
});

it("Ctrl-Z stops the script with its command, and fg resumes both", async () => {
  using script = program(`await main(async () => {
    await run("sh", ["-c", 'echo "pid $$ ready"; read line; echo "read $line"']);
    console.log("the end");
  });`);
  await using shell = await interactiveShell();
  shell.type(`${quote(script.command)}\n`);
  await shell.shows(/pid \d+ ready/);
  shell.type(CTRL_Z);
  await shell.shows("Stopped");
  const isStopped = () => /\) T/.test(readFileSync(`/proc/${numberAfter("pid", shell)}/stat`, "latin1"));
  await until("the command to stop", isStopped);
  shell.type("fg\n");
  await until("the command to resume", () => !isStopped());
  shell.type("on\n");
  await shell.shows(/read on\nthe end/);
});

it("a script in the background ends a command without touching the terminal", async () => {
  using script = program(`await run("sleep", ["25"], { timeout: 100 }).catch((error) => console.log(error.name));`);
  await using shell = await interactiveShell();
  shell.type(`stty -echo; ${quote(script.command)} </dev/null & wait $!; echo "status $?"; stty -a\n`);
  await shell.shows(/TimeoutError[^]*status 0[^]*\s-echo\s/);
});

it("a command hears that the window was resized", async () => {
  using script = program(
    `await run("sh", ["-c", 'trap "stty size; exit" WINCH; echo "on $(tty) ready"; sleep 25 & wait']);`,
  );
  await using terminal = inTerminal(quote(script.command));
  await terminal.shows("ready");
  await start(["stty", "-F", /on (\S+)/.exec(terminal.screen)[1], "cols", "99", "rows", "33"]).done;
  await terminal.shows(/\d+ 99/);
});

it("SIGKILL to a script in a terminal still ends its command and that one's children", async () => {
  // The input comes once the watchdog has been told of the command.
  const line = 'read go; sleep 25 & echo "script $PPID child $$ grandchild $! ready"; wait';
  using script = program(`await run("sh", ["-c", ${JSON.stringify(line)}], { input: "go\\n" });`);
  await using terminal = inTerminal(showingStatus(script, "read -t 25"));
  await terminal.shows("ready");
  process.kill(numberAfter("script", terminal), "SIGKILL");
  const pids = [numberAfter(" child", terminal), numberAfter("grandchild", terminal)];
  await until("both to end", () => !pids.some(isAlive), 15_000);
});

/** The README's script as it stands, in a git repository whose Makefile has this recipe. */
async function readmeProject(recipe) {
  const [, source] = /```ts ignore\n(.*?)```/s.exec(readFileSync(inProject("README.md"), "utf8"));
  const script = program("");
  const entry = JSON.stringify(inProject("src/system/mod.ts"));
  writeFileSync(script.command.at(-1), source.replace('"@leasehold/leasehold/system"', entry));
  writeFileSync(join(script.path, "Makefile"), `site:\n\t@${recipe}\n`);
  const commit = "git init -q && git -c user.name=a -c user.email=a@example.com commit -q --allow-empty -m first";
  assertEquals((await start(["sh", "-c", commit], { cwd: script.path }).done).status, 0);
  return script;
}

it("the README's script runs to its end", async () => {
  using script = await readmeProject('echo page >"$(OUT)/index.html"');
  await using terminal = inTerminal(showingStatus(script), { cwd: script.path });
  await terminal.shows("status 0");
  const [archive] = readdirSync(script.path).filter((name) => /^site-[0-9a-f]+\.tgz$/.test(name));
  assertMatch((await start(["tar", "-tzf", join(script.path, archive)]).done).stdout, /index\.html/);
});

it("the README's script stops quietly at Ctrl-C, and leaves nothing", async () => {
  using script = await readmeProject('echo "$(OUT) pid $$$$ ready"; exec sleep 25');
  await using terminal = inTerminal(showingStatus(script), { cwd: script.path });
  await terminal.shows("ready");
  const [folder] = terminal.screen.split(" ");
  assertEquals([existsSync(folder), await isLockFree(join(script.path, "deploy.lock"))], [true, false]);
  terminal.type(CTRL_C);
  await terminal.shows("status 130");
  assertEquals([existsSync(folder), await isLockFree(join(script.path, "deploy.lock"))], [false, true]);
  assertEquals(isAlive(numberAfter("pid", terminal)), false);
  assertEquals(readdirSync(script.path).filter((name) => name.endsWith(".tgz")), []);
  assert(!terminal.screen.includes("Error"), terminal.screen);
});
