import { assert, assertEquals, assertMatch } from "@std/assert";
import { existsSync, mkdirSync, readdirSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import { spawn, tempDir } from "../../../src/system/mod.ts";
import {
  childrenOf,
  isAlive,
  pause,
  program,
  runProgram,
  RUNTIME,
  start,
  tempFolder,
  until,
} from "../../support/child.ts";

const DIE = 'process.kill(process.pid, "SIGKILL")';
const watchdogs = (pid = process.pid) => childrenOf(pid, "leasehold-watchdog");

const WATCHDOGS = `const { childrenOf } = await import(project("tests/support/child.ts"));
  const watchdogs = () => childrenOf(process.pid, "leasehold-watchdog");`;

it("one watchdog serves commands in a row, and no signal gets a listener", async () => {
  const listeners = () => ["SIGINT", "SIGTERM", "SIGHUP", "exit"].map((event) => process.listenerCount(event));
  const before = listeners();
  const [folder, child] = await Promise.all([tempDir(), spawn("sleep", ["30"])]);
  assertEquals(listeners().slice(0, 3), before.slice(0, 3));
  await Promise.all([folder.release(), child.release()]);
  assertEquals(listeners(), before);
  const { stdout } = await runProgram(`${WATCHDOGS}
    const seen = [];
    for (let i = 0; i < 5; i++) {
      await using folder = await tempDir();
      await using child = await spawn("true");
      seen.push(...watchdogs());
    }
    console.log(JSON.stringify([seen.length, new Set(seen).size]));`);
  assertEquals(stdout, "[5,1]\n");
});

it("where no command has run, the watchdog ends with the last folder, or with a failure to make one", async () => {
  const { stdout } = await runProgram(`${WATCHDOGS}
    const folders = [await tempDir(), await tempDir()];
    const counts = [];
    for (const folder of folders) {
      await folder.release();
      counts.push(watchdogs().length);
    }
    await tempDir({ dir: "/no/such" }).catch(() => {});
    while (watchdogs().length > 0) await pause(10);
    console.log(JSON.stringify(counts));`);
  assertEquals(stdout, "[1,0]\n");
});

it("the watchdog keeps no program alive, and cleans up after one that never released", async () => {
  const { status, stdout } = await runProgram("console.log((await tempDir()).value)");
  assertEquals(status, 0);
  await until("the folder to go", () => !existsSync(stdout.trim()), 2000);
});

it("Ctrl-C stops a busy loop, and a program's own handler keeps its say", async () => {
  const hold = "const folder = await tempDir(); console.log(folder.value, 'ready');";
  const [busy, handled] = await Promise.all([
    runProgram(`${hold} for (const end = Date.now() + 30_000; Date.now() < end;);`, "SIGINT"),
    runProgram(
      `const timer = setTimeout(() => {}, 30_000);
      process.on("SIGINT", () => pause(200).then(() => (console.log(fs.existsSync(folder.value)), clearTimeout(timer))));
      ${hold}`,
      "SIGINT",
    ),
  ]);
  assertEquals([busy.signal, handled.status, handled.stdout.split("\n")[1]], ["SIGINT", 0, "true"]);
  await until("the folder to go", () => !existsSync(busy.stdout.split(" ")[0]), 2000);
});

it("paths are data to the watchdog, and it touches only what is still leased", async () => {
  using parent = tempFolder();
  const names = ["a", "a b", "a\n", "a\n1 folder x", "*", "-rf", "$(touch x)", "`touch x`", "'\"\\c\\0101%s", "ünï✓"];
  for (const name of names) mkdirSync(`${parent.path}/${name}`);
  await runProgram(`
    process.chdir(${JSON.stringify(parent.path)});
    for (const name of ${JSON.stringify(names)}) await tempDir({ dir: name, prefix: name });
    const released = await tempDir({ dir: "a", prefix: "remade" });
    const path = released.value;
    await released.release();
    fs.mkdirSync(path);
    (await tempDir({ dir: "a", prefix: "hijack" })).hijack();
    ${DIE}`);
  const inside = () => names.flatMap((name) => readdirSync(`${parent.path}/${name}`));
  await until("the folders to go", () => inside().length <= 2, 5000);
  await pause(200);
  assertEquals(inside().map((name) => name.slice(0, 6)).sort(), ["hijack", "remade"]);
  assertEquals(readdirSync(parent.path).sort(), names.sort());
});

it("a hijacked folder stays even if the watchdog has fallen behind", async () => {
  using parent = tempFolder();
  using script = program(`
    const folders = [];
    for (let i = 0; i < 600; i++) folders.push(await tempDir({ dir: ${JSON.stringify(parent.path)} }));
    await pause(500);
    console.log("ready");
    while (!fs.existsSync(here + "/go")) await pause(10);
    for (const folder of folders.slice(1)) folder.hijack();
    process.exit();`);
  await using running = start(script.command);
  await running.printed("ready");
  const [watchdog] = watchdogs(running.child.pid);
  process.kill(watchdog, "SIGSTOP");
  mkdirSync(`${script.path}/go`);
  await running.done;
  if (isAlive(watchdog)) process.kill(watchdog, "SIGCONT");
  await until("the watchdog to end", () => !isAlive(watchdog));
  assertEquals(readdirSync(parent.path).length, 599);
});

it("the watchdog gives a group its grace, kills it, and only then removes the folders", async () => {
  using script = program(`
    const folder = await tempDir({ dir: here });
    const line = 'trap "sleep 0.2; test -d \\\\"$1\\\\" && touch saw" TERM; echo; for i in $(seq 300); do sleep 0.1; done';
    const child = await spawn("sh", ["-c", "exec 2>/dev/null;" + line, "-", folder.value], { cwd: here, grace: 1000 });
    await new Promise((resolve) => child.value.stdout.once("data", resolve));
    console.log(folder.value, child.value.pid);
    ${DIE}`);
  const [folder, child] = (await start(script.command).done).stdout.trim().split(" ");
  await until("the folder to go", () => !existsSync(folder), 10_000);
  assertEquals([isAlive(child), existsSync(`${script.path}/saw`)], [false, true]);
});

it("a watchdog that is killed is replaced", async () => {
  using script = program(`console.log((await tempDir()).value, "ready"); process.stdin.pipe(process.stdout);`);
  await using running = start(script.command);
  await running.printed("ready");
  const [first] = watchdogs(running.child.pid);
  process.kill(first, "SIGKILL");
  await until("a new watchdog", () => watchdogs(running.child.pid).some((pid) => pid !== first));
  // It answers only after the turn in which it starts the watchdog and tells it of the folder.
  running.child.stdin.write("an answer\n");
  await running.printed("an answer");
  running.kill("SIGKILL");
  await until("the folder to go", () => !existsSync(running.stdout.split(" ")[0]), 2000);
});

// Only Deno has permissions. `script` gives it a terminal, where it would prompt.
for (
  const ending of RUNTIME === "deno" ? ["", "process.exit(3)", "Deno.exit(3)", "setTimeout(crash)", "crash()"] : []
) {
  it(`without leave to run a shell, nothing prompts, and "${ending}" still cleans up`, async () => {
    using script = program(
      `const folder = await tempDir();
      await lockFile(folder.value + "/lock");
      const child = await spawn("sleep", ["30"], { stdio: "ignore" });
      child.value.unref();
      addEventListener("error", (event) => event.message.includes("handled") && event.preventDefault());
      setTimeout(() => { throw new Error("handled"); });
      addEventListener("unhandledrejection", (event) => event.reason === "handled" && event.preventDefault());
      Promise.reject("handled");
      dispatchEvent(new ErrorEvent("error", { cancelable: true }));
      await pause(50);
      console.log("held", folder.value, child.value.pid, fs.existsSync(folder.value));
      ${ending}`,
      { flags: ["run", "--allow-read", "--allow-write", "--allow-env", "--allow-run=sleep"] },
    );
    const { stdout } = await start(["timeout", "20", "script", "-qc", "$COMMAND", "/dev/null"], {
      env: { COMMAND: script.command.join(" "), SHELL: "/bin/sh" },
    }).done;
    assert(!stdout.includes("requests"), stdout);
    const [, folder, child] = /held (\S+) (\d+) true/.exec(stdout);
    assertEquals([existsSync(folder), isAlive(child)], [false, false]);
  });
}

it("a folder needs only leave to write", async () => {
  using script = program("{ await using folder = await tempDir(); console.log(folder.value); }", {
    flags: RUNTIME === "deno" ? ["run", "--allow-write"] : undefined,
  });
  const { status, stdout } = await start(script.command).done;
  assertEquals([status, existsSync(stdout.trim())], [0, false]);
});

it("an idle watchdog keeps no program alive, and ends with it", async () => {
  using script = program(`await (await spawn("true")).release();
    console.log("ready");
    while (!fs.existsSync(here + "/go")) await pause(10);`);
  await using running = start(script.command);
  await running.printed("ready");
  const [watchdog] = watchdogs(running.child.pid);
  assert(isAlive(watchdog));
  mkdirSync(`${script.path}/go`);
  assertEquals((await running.done).status, 0);
  await until("the watchdog to end", () => !isAlive(watchdog));
});

for (
  const flags of RUNTIME === "deno" ? [[], ["--allow-env"], ["--allow-run"], ["--allow-env", "--allow-run=ls"]] : []
) {
  it(`with only --allow-write ${flags.join(" ")}, one warning names the flags that the watchdog needs`, async () => {
    using script = program("for (let i = 0; i < 3; i++) await (await tempDir()).release();", {
      flags: ["run", "--allow-write", ...flags],
    });
    const { status, stderr } = await start(script.command).done;
    assertEquals(status, 0);
    assertMatch(stderr, /^leasehold: .* left behind .*--allow-env and --allow-run.*\n$/);
  });
}
