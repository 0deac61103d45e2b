import { assert, assertMatch } from "@std/assert";
import { writeFileSync } from "node:fs";
import { it } from "node:test";
import { program, RUNTIME } from "../../support/child.ts";
import { interactiveShell, inTerminal, quote, showingStatus } from "../../support/terminal.ts";

const ASK = `stty -echo; touch asking; printf "Secret: "; read s; stty echo; echo "length \${#s}"`;

/** Lets a command time out once the file "asking" is there. */
const TIME_OUT = `while (!fs.existsSync("asking")) await pause(10);
  await run("sleep", ["25"], { timeout: 100 }).catch((error) => console.error(error.name));`;

const ASKERS = {
  "another command": `run("sh", ["-c", ${JSON.stringify(ASK)}])`,
  "a child that the script started by other means": `new Promise((resolve) =>
    spawnPlainly("sh", ["-c", ${JSON.stringify(ASK)}], { stdio: "inherit" }).on("exit", resolve))`,
};

for (const [who, ask] of Object.entries(ASKERS)) {
  it(`a timeout does not show the password that ${who} is asking for`, async () => {
    using script = program(`import { spawn as spawnPlainly } from "node:child_process";
      const asking = ${ask};
      ${TIME_OUT}
      await asking;`);
    await using terminal = inTerminal(quote(script.command), { cwd: script.path });
    await terminal.shows("TimeoutError");
    terminal.type("swordfish\n");
    await terminal.shows("length 9");
    assert(!terminal.screen.includes("swordfish"), terminal.screen);
  });
}

it("a timeout does not show the password that the shell script which started it with & is asking for", async () => {
  using script = program(TIME_OUT);
  // Echo goes off first, since Bun and Node themselves put back, as they exit, the modes that they found at their start.
  await using terminal = inTerminal(`stty -echo; ${quote(script.command)} & ${ASK}; wait`, { cwd: script.path });
  await terminal.shows("TimeoutError");
  terminal.type("swordfish\n");
  await terminal.shows("length 9");
  assert(!terminal.screen.includes("swordfish"), terminal.screen);
});

it("a background job whose stdin is the terminal leaves the modes alone too", async () => {
  using script = program(TIME_OUT);
  await using shell = await interactiveShell({ cwd: script.path });
  shell.type(`stty -echo; touch asking; ${quote(script.command)} & wait $!; echo "status $?"; stty -a\n`);
  await shell.shows(/TimeoutError[^]*status 0[^]*\s-echo\s/);
});

// With these flags, Deno cannot read /proc, and has to ask ps.
const NARROW = ["run", "--allow-read", "--allow-env", "--allow-run"];

for (const flags of RUNTIME === "deno" ? [undefined, NARROW] : [undefined]) {
  it(`a timeout leaves the modes of a pager alone ${flags ?? ""}`, async () => {
    using script = program(`${TIME_OUT} console.log("over"); await pause(25_000);`, { flags });
    const pager = "stty -echo -icanon </dev/tty; touch asking; read line; stty -a </dev/tty; echo shown";
    await using terminal = inTerminal(`${quote(script.command)} | (${pager})`, { cwd: script.path });
    await terminal.shows("shown");
    assertMatch(terminal.screen, /TimeoutError[^]*\s-icanon\s[^]*\s-echo\s/);
  });

  it(`the modes that a killed prompt left are restored when the last command has ended ${flags ?? ""}`, async () => {
    using script = program(
      `const controller = new AbortController();
      const other = run("sh", ["-c", "for i in $(seq 500); do test -e over && exit; sleep 0.05; done"]);
      const prompt = run("sh", ["-c", ${JSON.stringify(ASK)}], { signal: controller.signal });
      while (!fs.existsSync("asking")) await pause(10);
      controller.abort();
      await prompt.catch(() => console.log("aborted"));
      await other;
      await run("stty", ["-a"]);`,
      { flags },
    );
    await using terminal = inTerminal(showingStatus(script), { cwd: script.path });
    await terminal.shows("aborted");
    writeFileSync(`${script.path}/over`, "");
    await terminal.shows("status 0");
    assertMatch(terminal.screen, /\secho\s/);
  });
}
