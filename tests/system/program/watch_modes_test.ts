// Real saves under the watchers of the runtime that runs the test.
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import {
  childrenOf,
  isAlive,
  isVersion,
  isWatching,
  pause,
  program,
  RUNTIME,
  start,
  until,
} from "../../support/child.ts";

const ALL = ["--allow-all"];
const NO_PROC = ["--allow-read", "--allow-write", "--allow-env", "--allow-run"];
const NO_SHELL = ["--allow-read", "--allow-write", "--allow-net=127.0.0.1"];

/** Runs a program under a watcher. It has `version`, which begins at 1 and grows with each `save()`. */
function watched(source, { flags = ["--watch"], permissions = ALL } = {}) {
  // Node tells its watcher of each import in turn, and an exit drops those that are still queued. So this one is first.
  const firstFlags = { deno: ["run", ...permissions], bun: [], node: ["--import=./version.mjs"] }[RUNTIME];
  const script = program(`import version from "./version.mjs";\n${source}`, { flags: [...firstFlags, ...flags] });
  let version = 0;
  const versionFile = join(script.path, "version.mjs");
  const write = () => writeFileSync(versionFile, `export default ${++version};`);
  write();
  // A watcher never ends by itself. `timeout` leads a process group, which has Node's program in it too.
  const running = start(["timeout", "--signal=KILL", "30", ...script.command], { cwd: script.path });
  return Object.assign(running, {
    watcher: () => childrenOf(running.child.pid, "program.mjs")[0],
    lines: (pattern) => running.stdout.match(new RegExp(`^(${pattern}).*`, "gm")) ?? [],
    async save() {
      // The watchers take a moment to learn of the files that were imported.
      await until("the watcher to learn of the file", () => isWatching(running.watcher(), versionFile));
      write();
    },
    async [Symbol.asyncDispose]() {
      if (isAlive(running.child.pid)) process.kill(-running.child.pid, "SIGKILL");
      await running.done;
      script[Symbol.dispose]();
    },
  });
}

const SERVICE = `import { createServer } from "node:http";
  await main(async ({ scope, signal, stopped }) => {
    signal.addEventListener("abort", () => console.log("stopping", version));
    scope.defer(async () => { await pause(10); console.log("closed", version); });
    const server = scope.use(createServer((_, response) => response.end("version " + version)));
    const port = fs.existsSync(here + "/port") ? Number(fs.readFileSync(here + "/port", "utf8")) : 0;
    await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
    if (port === 0) fs.writeFileSync(here + "/port", String(server.address().port));
    console.log("port", server.address().port);
    console.log("ready", version);
    await stopped;
    RESULT
  });`;
const service = (result = "") => SERVICE.replace("RESULT", result);

const RESTARTS = [["--watch", service(), {}], ["--watch, if it returns a status", service("return 0;"), {}]];
if (RUNTIME === "deno") {
  RESTARTS.push(
    ["--watch-hmr", service(), { flags: ["--watch-hmr"] }],
    ["--watch, with no permission to see that flag", service(), { permissions: NO_SHELL }],
  );
}

for (const [title, source, options] of RESTARTS) {
  it(`a server in main restarts on the same port under ${title}`, async () => {
    await using app = watched(source, options);
    await app.printed("ready 1");
    await app.save();
    await app.printed("ready 2");
    // Bun runs nothing asynchronous before it restarts, and says so.
    const closed = RUNTIME === "bun" ? [] : ["closed 1"];
    assertEquals(app.lines("ready|stopping|closed"), ["ready 1", "stopping 1", ...closed, "ready 2"]);
    assertEquals(app.stderr.includes("A save does not close: the scope of main"), RUNTIME === "bun");
    const [first, second] = app.lines("port");
    assertEquals(first, second);
    assertEquals(await (await fetch(`http://127.0.0.1:${first.slice(5)}`)).text(), "version 2");
  });
}

for (const signal of ["SIGINT", "SIGTERM"]) {
  it(`a real ${signal} ends the watcher, after the cleanup of main`, async () => {
    await using app = watched(service());
    await app.printed("ready 1");
    process.kill(app.watcher(), signal);
    await until("the watcher's end", () => app.ended, 10_000);
    assertEquals(app.lines("closed"), ["closed 1"]);
  });
}

for (const permissions of RUNTIME === "deno" ? [ALL, NO_PROC] : [ALL]) {
  const detail = permissions === ALL ? "" : ", on Deno without /proc";
  it(`a save frees the folder, child and lock of a program without main${detail}`, async () => {
    const source = `await lockFile(here + "/lock");
      const folder = await tempDir({ dir: here });
      const child = await spawn("sleep", ["30"]);
      console.log("holding", child.value.pid, folder.value);
      console.log("ready", version);`;
    await using app = watched(source, { permissions });
    await app.printed("ready 1");
    await app.save();
    await app.printed("ready 2");
    const [old, current] = app.lines("holding").map((line) => line.split(" "));
    await until("the old child and folder to go", () => !isAlive(old[1]) && !existsSync(old[2]), 10_000);
    assert(isAlive(current[1]) && existsSync(current[2]));
  });
}

it("a save closes the resources of closeOnExit, or on Bun the synchronous ones", async () => {
  await using app = watched(`
    closeOnExit(() => console.log("closed function", version));
    const scope = new lib.Scope();
    scope.defer(() => console.log("closed step", version));
    closeOnExit(scope);
    closeOnExit(async () => { await pause(10); console.log("closed pool", version); }, { label: "the pool" });
    setInterval(() => {}, 1000);
    console.log("ready", version);`);
  await app.printed("ready 1");
  await app.save();
  await app.printed("ready 2");
  const pool = RUNTIME === "bun" ? [] : ["closed pool 1"];
  assertEquals(app.lines("closed"), [...pool, "closed step 1", "closed function 1"]);
  assertEquals(app.stderr.includes("A save does not close: the pool"), RUNTIME === "bun");
});

const closing = 'async () => { await pause(10); console.log("closed", version); }';
const ENDINGS = {
  "main returns": `await main(({ scope }) => void scope.defer(${closing}));`,
  "main throws": `await main(({ scope }) => { scope.defer(${closing}); crash(); });`,
  "a timer throws under main": `await main(({ scope, stopped }) => {
    scope.defer(${closing}); setTimeout(crash); return stopped; });`,
  "a module throws after closeOnExit": `closeOnExit(${closing}); crash();`,
  "a timer throws after closeOnExit": `closeOnExit(${closing}); setTimeout(crash);`,
};

for (const [title, source] of Object.entries(ENDINGS)) {
  it(`the watcher waits for a save after ${title}, except on Deno 2.8, where any exit ends it`, async () => {
    await using app = watched(source);
    await app.printed("closed 1");
    if (title.includes("throws")) assertStringIncludes(app.stderr, "the crash");
    if (isVersion("deno", "2.8.0")) return await until("the watcher's end", () => app.ended, 10_000);
    await app.save();
    await app.printed("closed 2");
    assertEquals(app.lines("closed"), ["closed 1", "closed 2"]);
  });
}

if (RUNTIME === "deno") {
  it("Deno restarts without waiting for a slow step, which is named", async () => {
    await using app = watched(`await main(async ({ scope, stopped }) => {
      scope.defer(() => console.log("closed", version));
      scope.defer(async function slowStep() { await pause(20_000); });
      console.log("ready", version);
      await stopped;
    });`);
    await app.printed("ready 1");
    await app.save();
    await app.printed("ready 2");
    assertEquals(app.lines("closed"), ["closed 1"]);
    assertMatch(app.stderr, /did not finish: .*slowStep/);
  });

  it("watchdogs do not pile up under Deno's watcher", async () => {
    await using app = watched(`await run("true", []);
      if (version !== 2) await tempDir({ dir: here });
      setInterval(() => {}, 1000);
      console.log("ready", version);`);
    for (const version of [1, 2]) {
      await app.printed(`ready ${version}`);
      await app.save();
    }
    await app.printed("ready 3");
    await until("one watchdog", () => childrenOf(app.watcher(), "leasehold-watchdog").length === 1, 10_000);
  });
}

if (RUNTIME === "bun") {
  const hot = { flags: ["--hot"] };
  const warnings = (app) => app.stderr.match(/under bun --hot.*Use bun --watch/g)?.length;

  it("a program that Bun keeps for the next save is silent, and ends at Ctrl-C", async () => {
    await using app = watched(ENDINGS["a timer throws under main"]);
    await app.printed("closed 1");
    await pause(1200);
    assert(!app.stderr.includes("Stopping after"), app.stderr);
    process.kill(app.watcher(), "SIGINT");
    await until("the watcher's end", () => app.ended, 10_000);
  });

  it("a real SIGTERM under bun --watch closes each resource of closeOnExit once, and waits for it", async () => {
    await using app = watched(`
      closeOnExit(() => pause(50).then(() => console.log("closed function")));
      closeOnExit(${closing});
      setInterval(() => {}, 1000);
      console.log("ready");`);
    await app.printed("ready");
    process.kill(app.watcher(), "SIGTERM");
    assertEquals((await app.done).status, 143);
    assertEquals(app.lines("closed").sort(), ["closed 1", "closed function"]);
  });

  it("with --watch-kill-signal, a save closes what it can and a real SIGTERM closes everything in order", async () => {
    const source = `const scope = new lib.Scope();
      scope.defer(() => console.log("closed step", version));
      scope.defer(${closing});
      closeOnExit(scope);
      setInterval(() => {}, 1000);
      console.log("ready", version);`;
    await using app = watched(source, { flags: ["--watch", "--watch-kill-signal=SIGUSR2"] });
    await app.printed("ready 1");
    await app.save();
    await app.printed("ready 2");
    process.kill(app.watcher(), "SIGTERM");
    await app.done;
    assertEquals(app.lines("closed"), ["closed step 1", "closed 2", "closed step 2"]);
  });

  it("an awaited main warns that bun --hot cannot reload it", async () => {
    await using app = watched(service(), hot);
    await app.printed("ready 1");
    await until("the warning", () => warnings(app) === 1, 10_000);
  });

  it("a main that is not awaited runs on under bun --hot, with one warning", async () => {
    await using app = watched(`${service().replace("await main", "main")} console.log("loaded", version);`, hot);
    await app.printed("ready 1");
    await app.save();
    await app.printed("loaded 2");
    await app.save();
    await app.printed("loaded 3");
    assertEquals(app.lines("ready|stopping"), ["ready 1"]);
    assertEquals(warnings(app), 1);
  });

  it("lockFile warns under bun --hot when an earlier load holds the lock", async () => {
    await using app = watched('await lockFile(here + "/lock"); console.log("ready", version);', hot);
    await app.printed("ready 1");
    assertEquals(warnings(app), undefined);
    await app.save();
    await until("the warning", () => warnings(app) === 1, 10_000);
  });

  it("a key closes the pool of each earlier load under bun --hot", async () => {
    const source = `const pool = new lib.Pool({ create: () => ({}), destroy: () => console.log("closed", version) });
      await pool.run(() => {});
      closeOnExit(pool, { key: "orders" });
      setInterval(() => {}, 1000);
      console.log("ready", version);`;
    await using app = watched(source, hot);
    for (const version of [1, 2]) {
      await app.printed(`ready ${version}`);
      await app.save();
      await app.printed(`closed ${version}`);
    }
    await app.printed("ready 3");
    assertEquals(app.lines("closed"), ["closed 1", "closed 2"]);
    process.kill(app.watcher(), "SIGTERM");
    await app.done;
    assertEquals(app.lines("closed"), ["closed 1", "closed 2", "closed 3"]);
  });

  it("bun --hot reloads after a throw, and closeOnExit works again", async () => {
    await using app = watched(ENDINGS["a timer throws after closeOnExit"], hot);
    await app.printed("closed 1");
    await app.save();
    await app.printed("closed 2");
  });
}
