import { assertEquals, assertMatch } from "@std/assert";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { isAlive, program, RUNTIME, start, until } from "../../support/child.ts";
import { inTerminal, numberAfter, quote, showingStatus } from "../../support/terminal.ts";

/** Starts a program, and gives a `screen` of all that it prints, which ends with its status. */
const PLACES = {
  "in a terminal": (script) => inTerminal(showingStatus(script, "read -t 25")),
  "with no terminal"(script) {
    const running = start(["bash", "-c", `exec 2>&1; ${showingStatus(script)}`], { detached: true });
    return {
      get screen() {
        return running.stdout;
      },
      shows: running.printed,
      [Symbol.asyncDispose]: running[Symbol.asyncDispose],
    };
  },
};

const LEAVE_HELPER = JSON.stringify('nohup sleep 25 >/dev/null 2>&1 & echo "helper $!"');
const warningsOn = ({ screen }) => screen.match(/^leasehold:.*/gm) ?? [];

for (const [where, begin] of Object.entries(PLACES)) {
  it(`${where}, one line names what a command left and the option, and nothing is said of a tidy one`, async () => {
    using script = program(`await run("sh", ["-c", "sleep 0.05 &"]);
      await run("sh", ["-c", ${LEAVE_HELPER}], { grace: 300 });`);
    await using output = begin(script);
    await output.shows("status 0");
    const helper = numberAfter("helper", output);
    assertEquals(warningsOn(output), [
      `leasehold: run "sh": ending what the command left behind: sleep (PID ${helper}). ` +
      'Pass { leftovers: "keep" } to leave such processes running.',
    ]);
    assertEquals(isAlive(helper), false);
  });

  it(`${where}, leftovers that are kept outlive the script and its watchdog`, async () => {
    using script = program(`console.log("folder", (await tempDir()).value);
      await run("sh", ["-c", ${LEAVE_HELPER}], { leftovers: "keep", grace: 0 });
      await run("sleep", ["25"], { timeout: 50 }).catch(() => {});
      process.kill(process.pid, "SIGKILL");`);
    await using output = begin(script);
    await output.shows("status 137");
    await until("the watchdog to finish", () => !existsSync(/folder (\S+)/.exec(output.screen)[1]));
    const helper = numberAfter("helper", output);
    assertEquals([isAlive(helper), warningsOn(output)], [true, []]);
    process.kill(helper);
  });

  it(`${where}, a command that is interrupted keeps nothing`, async () => {
    using script = program(`const controller = new AbortController();
      const line = ${LEAVE_HELPER} + '; touch "$0"; wait';
      const running = run("sh", ["-c", line, here + "/started"], { leftovers: "keep", signal: controller.signal });
      while (!fs.existsSync(here + "/started")) await pause(10);
      controller.abort();
      await running.catch(() => {});`);
    await using output = begin(script);
    await output.shows("status 0");
    assertEquals([isAlive(numberAfter("helper", output)), warningsOn(output)], [false, []]);
  });
}

it("a tee that a slow reader holds up is named when it is ended, and loses nothing when it is kept", async () => {
  const outcomes = await Promise.all(["end", "keep"].map(async (leftovers) => {
    using script = program(`const line = "exec > >(tee build.log); head -c 100000 /dev/zero";
      await run("bash", ["-c", line], { cwd: here, grace: 200, leftovers: "${leftovers}" });
      fs.writeFileSync(here + "/over", "");`);
    const reader = "for i in $(seq 500); do test -e over || sleep 0.05; done; wc -c";
    const line = `${quote(script.command)} | (${reader})`;
    const { stdout, stderr } = await start(["bash", "-c", line], { cwd: script.path, detached: true }).done;
    return { stderr, read: Number(stdout), logged: readFileSync(`${script.path}/build.log`).length };
  }));
  assertMatch(outcomes[0].stderr, /^leasehold: run "bash": .*tee \(PID \d+\).*leftovers: "keep".*\n$/);
  assertEquals(outcomes[1], { stderr: "", read: 100_000, logged: 100_000 });
});

it("the line names five processes at most, and comes without names where /proc cannot be read", async () => {
  const source = `await run("sh", ["-c", "for i in 1 2 3 4 5 6 7; do sleep 25 & done"], { grace: 200 });`;
  const flags = RUNTIME === "deno" ? ["run", "--allow-read", "--allow-env", "--allow-run"] : undefined;
  using script = program(source, { flags });
  const { stderr } = await start(script.command, { detached: true }).done;
  assertMatch(stderr, flags ? /behind: its background processes\./ : /behind: (\w+ \(PID \d+\),? ){5}and 2 more\./);
});

it("a zombie that is all that is left gets no line", async () => {
  // The zombie's parent leaves the group, and reaps nothing.
  using script = program(`const line = "(sleep 0.1 & exec setsid sleep 2) >/dev/null 2>&1 & sleep 0.2";
    await run("sh", ["-c", line], { grace: 300 });`);
  const { status, stderr } = await start(script.command, { detached: true }).done;
  assertEquals([status, stderr], [0, ""]);
});

it("in a terminal, a leftover is found even if it is in the middle of an exec when the command exits", async () => {
  using script = program(`let lines = 0;
    console.warn = () => lines += 1;
    const line = "env ".repeat(10) + "sleep 5 >/dev/null 2>&1 &";
    for (let i = 0; i < 25; i++) await run("sh", ["-c", line], { grace: 10 });
    console.log("lines", String(lines));`);
  await using terminal = inTerminal(showingStatus(script));
  await terminal.shows("status 0");
  assertEquals(numberAfter("lines", terminal), 25);
});

it("in a terminal, a leftover is found even if a reading of its environment ends after one variable", async () => {
  const line = `env -i FIRST=1 "LEASEHOLD_RUN=$LEASEHOLD_RUN" sleep 25 >/dev/null 2>&1 & echo "helper $!"
    while grep -qxv sleep /proc/$!/comm; do sleep 0.05; done`;
  using script = program(`const { readFileSync } = fs;
    const seen = new Set();
    fs.default.readFileSync = (path, encoding) => {
      const text = readFileSync(path, encoding);
      const isCutOff = /environ$/.test(path) && !seen.has(path);
      seen.add(path);
      return isCutOff ? text.slice(0, text.indexOf("\\0") + 1) : text;
    };
    (await import("node:module")).syncBuiltinESMExports();
    await run("sh", ["-c", ${JSON.stringify(line)}], { grace: 300 });`);
  // Deno is where an exec cuts a reading off, but not every runtime lets a built-in module be patched.
  await using terminal = inTerminal(showingStatus({ command: ["node", script.command.at(-1)] }, "read -t 25"));
  await terminal.shows("status 0");
  assertEquals([warningsOn(terminal).length, isAlive(numberAfter("helper", terminal))], [1, false]);
});
