// Why the workarounds for endings are there. These programs use neither main nor closeOnExit, and show the
// runtime's own behaviour. When one of them fails on a newer runtime, that runtime can do without the workaround.
import { assertEquals, assertStringIncludes } from "@std/assert";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { it } from "node:test";
import {
  childrenOf,
  inProject,
  isWatching,
  pause,
  program,
  runInShell,
  runProgram,
  RUNTIME,
  start,
  until,
} from "../../support/child.ts";
import { CTRL_C, inTerminal, quote } from "../../support/terminal.ts";

/** `showsFault` gives whether the runtime has the fault. Just the runtimes in `neededBy` must have it. */
function reason(file, neededBy, fault, showsFault) {
  it(`${file}, for ${neededBy.join(" and ")}: ${fault}`, async () => {
    assertEquals(await showsFault(), neededBy.includes(RUNTIME));
  });
}

const ALL = ["deno", "bun", "node"];
const printed = async (source, ...signals) => (await runProgram(source, ...signals)).stdout;

reason("deno_exit.ts", ["deno"], "no event tells of the end after a crash", async () => {
  const source = `process.on("exit", () => console.log("exit"));
    globalThis.addEventListener?.("unload", () => console.log("unload"));
    setTimeout(crash);`;
  return await printed(source) === "";
});

reason("held_exit.ts", ALL, "a handler's process.exit() cuts asynchronous cleanup short", async () => {
  const source = `process.on("uncaughtExceptionMonitor", () => pause(1).then(() => console.log("closed")));
    process.on("uncaughtException", () => process.exit(7));
    setTimeout(crash);`;
  return await printed(source) === "";
});

reason("divert_crash.ts", ALL, "a throw in a handler ends the process at once", async () => {
  const source = `process.on("uncaughtException", () => { setTimeout(() => console.log("closed"), 50); crash(); });
    setTimeout(crash);`;
  return await printed(source) === "";
});

reason("divert_crash.ts", ["bun"], "a listener added with once looks like any other", async () => {
  const source = 'process.once("event", crash); console.log(typeof process.rawListeners("event")[0].listener)';
  return await printed(source) === "undefined\n";
});

reason("bun_rejections.ts", ["bun"], "an unhandled rejection is no uncaught exception", async () => {
  return await printed('process.on("uncaughtException", () => console.log("heard")); pause(1).then(crash)') === "";
});

reason("hidden_broken_pipe.ts", ["deno", "bun"], "console.log hides a broken pipe", async () => {
  const source = `process.stdout.on("error", () => process.exit(9));
    while (!fs.existsSync(here + "/closed")) { console.log(here); await pause(5); }
    for (let i = 0; i < 5; i++) { console.log("line"); await pause(5); }`;
  const { status } = await runInShell('"$@" | (read here; exec <&-; touch "$here/closed")', source);
  return status === 0;
});

reason("bun_flush.ts", ["bun"], "the stream reports an empty queue while output is waiting", async () => {
  const source = `process.stdout.write("x".repeat(1_000_000));
    if (process.stdout.writableLength > 0) await new Promise((resolve) => process.stdout.write("", resolve));
    process.exit(0);`;
  return Number((await runInShell('"$@" | (sleep 1.5; wc -c)', source)).stdout) < 1_000_000;
});

reason("blocking_pipes.ts", ["bun", "node"], "a death by signal leaves a shared pipe non-blocking", async () => {
  const source = `process.stdout.write("");
    process.on("SIGTERM", crash).off("SIGTERM", crash);
    process.kill(process.pid, "SIGTERM");
    await pause(5000);`;
  const { stdout } = await runInShell('("$@"; grep flags /proc/self/fdinfo/1) | cat', source);
  const O_NONBLOCK = 0o4000;
  return (parseInt(/flags:\s*(\d+)/.exec(stdout)[1], 8) & O_NONBLOCK) !== 0;
});

reason("deno_output.ts", ["deno"], "a write to a full disk throws from inside the stream", async () => {
  const source = `process.stdout.on("error", () => {});
    try { process.stdout.write("line"); } catch { process.exit(9); }`;
  return (await runInShell('"$@" >/dev/full', source)).status === 9;
});

reason("deno_output.ts", ["deno"], "the console throws once the terminal has been closed", async () => {
  using script = program(`process.stdout.on("error", () => {});
    const timer = setTimeout(() => {}, 20_000);
    process.once("SIGHUP", () => {
      process.on("SIGHUP", () => {});
      try { console.log("line"); } catch { fs.mkdirSync(here + "/threw"); }
      fs.mkdirSync(here + "/done");
      clearTimeout(timer);
    });
    console.log("ready");`);
  await using terminal = inTerminal(`exec ${quote(script.command)}`);
  await terminal.shows("ready");
  await terminal[Symbol.asyncDispose]();
  await until("the program to log", () => existsSync(`${script.path}/done`));
  return existsSync(`${script.path}/threw`);
});

reason("deno_signals.ts", ["deno"], "a prepended listener of a signal is called last", async () => {
  const source = `const timer = setTimeout(() => {}, 20_000);
    process.on("SIGHUP", () => console.log("added"));
    process.prependListener("SIGHUP", () => { console.log("prepended"); clearTimeout(timer); });
    console.log("ready");`;
  return await printed(source, "SIGHUP") === "ready\nadded\nprepended\n";
});

// Node dies of it with no listener too, so there nothing is forgotten that could be kept.
reason("deno_signals.ts", ["deno"], "under nohup, a listener for another signal makes SIGHUP fatal", async () => {
  const diesOfHangUp = async (source) => {
    using script = program(`${source}; console.log("ready"); await pause(20_000)`);
    await using running = start(["nohup", ...script.command]);
    await running.printed("ready");
    running.kill("SIGHUP");
    for (let waited = 0; waited < 2000 && !running.ended; waited += 50) await pause(50);
    running.kill("SIGTERM");
    return (await running.done).signal === "SIGHUP";
  };
  return !await diesOfHangUp("") && await diesOfHangUp('process.on("SIGINT", crash)');
});

reason("resent_signal.ts", ["bun"], "nothing tells that a signal has lost its listener", async () => {
  const source = `process.on("SIGHUP", crash);
    process.on("removeListener", (event) => event === "SIGHUP" && console.log("removed"));
    process.removeListener("SIGHUP", crash);`;
  return await printed(source) === "";
});

reason("resent_signal.ts", ["deno"], "a listener that is added during a signal is called for it", async () => {
  const source = `const timer = setTimeout(() => {}, 20_000);
    process.once("SIGHUP", () => clearTimeout(timer));
    process.prependListener("removeListener", function add(event) {
      if (event !== "SIGHUP") return;
      process.off("removeListener", add).on("SIGHUP", () => console.log("called"));
    });
    console.log("ready");`;
  return await printed(source, "SIGHUP") === "ready\ncalled\n";
});

const QUESTION = `const { createInterface } = await import("node:readline/promises");
  const prompt = createInterface({ input: process.stdin, output: process.stdout });
  prompt.on("close", () => setTimeout(() => process.exit(9), 100));
  prompt.question("ready? ").then(() => process.exit(0), () => process.exit(0));`;

reason("unanswered_prompt.ts", ALL, "the end of stdin leaves a question waiting", async () => {
  return (await runInShell('"$@" </dev/null', QUESTION)).status === 9;
});

reason("unanswered_prompt.ts", ["deno"], "Ctrl-C leaves a question waiting", async () => {
  using script = program(QUESTION);
  await using terminal = inTerminal(`exec ${quote(script.command)}`, { env: { TERM: "xterm" } });
  await terminal.shows("ready?");
  terminal.type(CTRL_C);
  return await terminal.done === 9;
});

reason("out_of_work.ts", ["deno", "bun"], "a top-level await keeps beforeExit from being emitted", async () => {
  const source = `process.on("SIGINT", () => {}).on("beforeExit", () => process.exit(0));
    await new Promise((resolve) => setNodeTimeout(resolve, 500).unref());
    process.exit(9);`;
  return (await runProgram(source)).status === 9;
});

it("every workaround names the version that needs it", () => {
  const folder = inProject("src/system/workarounds");
  const files = readdirSync(folder).filter((file) => file !== "patch.ts");
  const hasVersion = (file) => /(Deno|Bun|Node) \d/.test(readFileSync(`${folder}/${file}`, "utf8"));
  assertEquals(files.filter((file) => !hasVersion(file)), []);
});

it("main: a full disk under stdout is printed, unwinds and gives 1", async () => {
  const source = `await main(async ({ stopped }) => {
    using block = lib.finalizerFn(() => console.error("unwound"));
    process.stdout.write("line");
    await stopped;
  })`;
  const { status, stderr } = await runInShell('"$@" >/dev/full', source);
  assertEquals(status, 1);
  assertStringIncludes(stderr, "unwound");
  assertStringIncludes(stderr.toLowerCase(), "no space left");
});

it("main: util.promisify still understands readline's question", async () => {
  const source = `import { createInterface } from "node:readline";
    import { promisify } from "node:util";
    await main(async () => {
      const prompt = createInterface({ input: process.stdin });
      return Number(await promisify(prompt.question).call(prompt, "?"));
    })`;
  assertEquals((await runInShell('"$@" <<< 7', source)).status, 7);
});

reason("deno_restart.ts", ["deno"], "dying by SIGTERM after the cleanup of a save kills the watcher", async () => {
  const source = `process.once("SIGTERM", () => pause(1).then(() => process.kill(process.pid, "SIGTERM")));
    setInterval(() => {}, 1000);
    console.log("ready");`;
  using script = program(source, { flags: RUNTIME === "deno" ? ["run", "--allow-all", "--watch"] : ["--watch"] });
  const file = script.command.at(-1);
  const running = start(["timeout", "--signal=KILL", "30", ...script.command], { cwd: script.path });
  try {
    await running.printed("ready");
    const [watcher] = childrenOf(running.child.pid, file);
    await until("the watcher to learn of the file", () => isWatching(watcher, file));
    writeFileSync(file, 'console.log("restarted");');
    await until("a restart or the end", () => running.ended || running.stdout.includes("restarted"));
    return running.ended;
  } finally {
    // `timeout` leads a process group, which has Node's program in it too.
    if (!running.ended) process.kill(-running.child.pid, "SIGKILL");
    await running.done;
  }
});
