// Releases in a process that has really used up its file descriptors.
import { assertEquals, assertMatch } from "@std/assert";
import { chmodSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { it } from "node:test";
import { isAlive, program, RUNTIME, start, until } from "../support/child.ts";
import { inTerminal, quote } from "../support/terminal.ts";

// Deno's look for a newer version of itself would open and close descriptors at any moment.
const LIMITED = ["sh", "-c", 'ulimit -n 128 && DENO_NO_UPDATE_CHECK=1 exec "$@"', "-"];

// It first lets the runtime come to rest. Bun closes the pipes of a command a little late, which would free one. Deno
// sets up its signals half a second after its start, and panics if it has no descriptor for that.
const TAKE_ALL = `async function takeAll() {
    await pause(1000);
    const taken = [];
    try {
      while (taken.length < 200) taken.push(fs.openSync(here + "/package.json"));
    } catch {}
    return () => taken.forEach((fd) => fs.closeSync(fd));
  }`;

// On Deno, these flags leave the reading of the mount table to a shell.
const NARROW = ["run", "--allow-read", "--allow-write", "--allow-env", "--allow-run"];

for (const flags of RUNTIME === "deno" ? [undefined, NARROW] : [undefined]) {
  it(`with no descriptors a release removes nothing, and leaves it to the watchdog ${flags ?? ""}`, async () => {
    using script = program(
      `import { execFileSync } from "node:child_process";
      ${TAKE_ALL}
      const plain = await tempDir({ dir: here, prefix: "plain" });
      const mounted = await tempDir({ dir: here });
      fs.mkdirSync(mounted.value + "/point");
      execFileSync("mount", ["--bind", here + "/data", mounted.value + "/point"]);
      const giveBack = await takeAll();
      const errors = [];
      for (const folder of [mounted, plain]) await folder.release().catch((error) => errors.push(error));
      giveBack();
      for (const error of errors) console.log(error.cause instanceof Error, error.message);`,
      { flags },
    );
    const data = `${script.path}/data`;
    mkdirSync(data);
    chmodSync(data, 0o755);
    writeFileSync(`${data}/file`, "");
    const { stdout } = await start(["unshare", "--map-root-user", "--mount", ...LIMITED, ...script.command]).done;
    assertMatch(stdout, /^(true Cannot remove folder .*: cannot tell whether something is mounted in it: .*\n){2}$/);
    await until("the watchdog to finish", () => !readdirSync(script.path).some((name) => name.startsWith("plain")));
    assertEquals([readdirSync(data), statSync(data).mode & 0o777], [["file"], 0o755]);
  });
}

it("a run that is aborted with no descriptors looks again, and ends its descendants", async () => {
  using script = program(`${TAKE_ALL}
    const controller = new AbortController();
    const line = 'env -i sleep 25 & echo "descendant $!"; touch "$0"; wait';
    const running = run("sh", ["-c", line, here + "/started"], { signal: controller.signal });
    while (!fs.existsSync(here + "/started")) await pause(10);
    setTimeout(await takeAll(), 100);
    controller.abort("aborted");
    console.log("settled", await running.catch((error) => error));
    await pause(25_000);`);
  await using terminal = inTerminal(quote([...LIMITED, ...script.command]));
  await terminal.shows(/settled .*\n/);
  assertMatch(terminal.screen, /settled aborted/);
  assertEquals(isAlive(/descendant (\d+)/.exec(terminal.screen)[1]), false);
});
