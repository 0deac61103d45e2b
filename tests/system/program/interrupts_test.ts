// Ctrl-C, prompts and failed commands, under main and closeOnExit.
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { it } from "node:test";
import { program, runInShell, runProgram, RUNTIME } from "../../support/child.ts";
import { CTRL_C, CTRL_D, inTerminal, quote } from "../../support/terminal.ts";

const outcome = ({ status, signal, stdout, stderr }) => [status ?? signal, stdout, stderr];

const IMPORTS = `
  import { execFileSync, spawnSync } from "node:child_process";
  import readline from "node:readline";
  import readlinePromises from "node:readline/promises";
  const { CommandError } = await import(project("src/system/run/command_error.ts"));
  const failed = (code, signal = null) => new CommandError("make", { code, signal, stdout: "", stderr: "no rule" });
  const terminal = () => ({ input: process.stdin, output: process.stdout });
  const ask = (options = {}) => readlinePromises.createInterface(terminal()).question("ready? ", options);
  const askWithCallback = () => new Promise((resolve) => readline.createInterface(terminal()).question("ready? ", resolve));
  const SLOW = ["-c", "echo ready; exec sleep 20"];`;

const underMain = (body) =>
  `${IMPORTS}
  await main(async (context) => {
    context.scope.defer(async () => { await pause(20); console.log("[scope]"); });
    await using block = lib.closerFn(async () => { await pause(20); console.log("[block]"); });
    ${body};
  });`;
const underCloseOnExit = (body) =>
  `${IMPORTS} closeOnExit(async () => { await pause(20); console.log("[hook]"); }); ${body};`;

/** Types `keys` once the program is ready, and gives its status and all that it printed from then on. */
async function typeAt(source, keys) {
  using script = program(source);
  await using terminal = inTerminal(`exec ${quote(script.command)}`, { env: { TERM: "xterm" } });
  // A prompt may be written in pieces, and the echo of a key must not land between them.
  await terminal.shows(/ready(\? |\n)/);
  terminal.type(keys[0]);
  if (keys.length > 1) {
    await terminal.shows("^C");
    terminal.type(keys[1]);
  }
  const status = await terminal.done;
  // deno-lint-ignore no-control-regex
  const rest = terminal.screen.replace(/^[^]*?ready(\? )?/, "").replace(/\x1b\[\d*\w|\^C|\[y\/N\]|\s/g, "");
  return [status, rest];
}

const BLOCKED = 'spawnSync("sh", SLOW, { stdio: "inherit" })';
const EXECA = '(await import("execa")).execa';

for (
  const body of [
    BLOCKED,
    'execFileSync("sh", SLOW, { stdio: "inherit" })',
    "await ask()",
    "await ask({ signal: context.signal })",
    "ask(); await context.stopped",
    `await ${EXECA}("sh", SLOW, { stdio: "inherit", cancelSignal: context.signal })`,
    // The process that says "ready" is the one that sleeps, since a sleep that started after the Ctrl-C would miss it.
    `await ${EXECA}("sh", ["-c", "trap 'exit 130' INT; (echo ready; exec sleep 20)"], { stdio: "inherit" })`,
    'return await (await spawn("sh", SLOW, { stdio: "inherit", signal: context.signal })).exited',
  ]
) {
  it(`main: Ctrl-C during "${body}" unwinds, and ends quietly by SIGINT`, async () => {
    assertEquals(await typeAt(underMain(body), [CTRL_C]), [130, "[block][scope]"]);
  });
}

it("main: a SIGINT during a last step that blocks ends it by that signal, also in the scope", async () => {
  const blocked = 'spawnSync("sh", ["-c", "kill -INT $PPID"])';
  for (const body of [blocked, `${blocked}; return 0`, `scope.defer(() => ${blocked})`]) {
    assertEquals(outcome(await runProgram(`${IMPORTS} await main(({ scope }) => { ${body} })`)), ["SIGINT", "", ""]);
  }
});

// Node has no confirm().
for (const body of RUNTIME === "node" ? [] : ['confirm("ready?")']) {
  it("main: Ctrl-C during confirm() ends it by SIGINT once that returns", async () => {
    assertEquals(await typeAt(`await main(() => { ${body} })`, [CTRL_C, "\n"]), [130, ""]);
  });
}

it("main: Ctrl-C at a question with a callback closes the scope, and ends quietly by SIGINT", async () => {
  assertEquals(await typeAt(underMain("await askWithCallback()"), [CTRL_C]), [130, "[scope]"]);
});

it("main: a body that catches the Ctrl-C at its prompt goes on", async () => {
  const body = "await ask().catch((error) => console.log(error.name)); return context.signal.aborted ? 1 : 5";
  assertEquals(await typeAt(underMain(body), [CTRL_C]), [5, "AbortError[block][scope]"]);
});

it("main: Ctrl-D at a prompt unwinds and fails", async () => {
  const [status, rest] = await typeAt(underMain("await ask()"), [CTRL_D]);
  assertEquals(status, 1);
  assertMatch(rest, /^\[block\].*Error.*\[scope\]$/);
});

for (const body of [BLOCKED, "await ask()", "await askWithCallback()"]) {
  it(`closeOnExit: Ctrl-C during "${body}" closes, and quietly gives 130`, async () => {
    assertEquals(await typeAt(underCloseOnExit(body), [CTRL_C]), [130, "[hook]"]);
  });
}

for (
  const [body, closed] of [
    ["await ask()", "[block]\n[scope]\n"],
    ["for await (const _ of process.stdin); await ask()", "[block]\n[scope]\n"],
    ["pause(300); await ask()", "[block]\n[scope]\n"],
    ["await askWithCallback()", "[scope]\n"],
  ]
) {
  it(`main: "${body}" with stdin at its end cleans up and fails`, async () => {
    const source = underMain(
      `await using lock = await lockFile(here + "/lock"); await tempDir({ dir: here }); ${body}`,
    );
    const { status, stdout, stderr } = await runInShell('"$@" </dev/null', source);
    assertEquals([status, stdout], [1, `ready? ${closed}`]);
    assertStringIncludes(stderr, "stdin has ended");
  });
}

it("main: questions that are answered, time out or are closed by the program do not fail it", async () => {
  for (
    const [line, body] of [
      ['"$@" <<< 7', "return Number(await ask())"],
      ['"$@" <<< 7', "return Number(await askWithCallback())"],
      ['"$@" </dev/null', "await ask({ signal: AbortSignal.timeout(200) }).catch(() => {}); return 7"],
      [
        '"$@" </dev/null',
        `const prompt = readline.createInterface(terminal());
        await new Promise((resolve) => prompt.once("close", resolve).question("ready? ", resolve));
        await pause(100);
        return 7`,
      ],
    ]
  ) {
    const result = await runInShell(line, underMain(body));
    assertEquals([result.status, result.stderr], [7, ""], body);
  }
});

const BESIDE_OTHER_WORK = [
  "await Promise.race([ask(), pause(300)])",
  "await Promise.race([askWithCallback(), pause(300)])",
  "ask(); for (let step = 0; step < 30; step++) await pause(10)",
  'ask(); for (let step = 0; step < 4; step++) { await pause(25); spawnSync("sleep", ["0.06"]); }',
  'ask(); await (await spawn("sleep", ["0.3"], { stdio: "ignore" })).exited',
];
const UNSEEN_BY_DENO = [
  "ask(); for (const end = Date.now() + 300; Date.now() < end;) await fs.promises.readdir(here)",
];

for (const body of RUNTIME === "deno" ? BESIDE_OTHER_WORK : [...BESIDE_OTHER_WORK, ...UNSEEN_BY_DENO]) {
  it(`main: "${body}" goes on with stdin at its end`, async () => {
    const result = await runInShell('"$@" </dev/null', underMain(`${body}; return 7`));
    assertEquals(outcome(result), [7, "ready? [block]\n[scope]\n", ""]);
  });
}

it("main: with no top-level await, a prompt whose stdin has ended unwinds and fails, and can be caught", async () => {
  const source = underMain("await ask().catch(() => {}); await ask()").replace("await main", "main");
  const { status, stdout, stderr } = await runInShell('"$@" </dev/null', source);
  assertEquals([status, stdout], [1, "ready? ready? [block]\n[scope]\n"]);
  assertStringIncludes(stderr, "Cannot get an answer");
});

it("main: a body that waits to be stopped lives on beside a prompt whose stdin has ended", async () => {
  const body = `ask();
    setNodeTimeout(() => process.kill(process.pid, "SIGTERM"), 300).unref();
    await context.stopped`;
  const result = await runInShell('exec "$@" </dev/null', underMain(body));
  assertEquals(outcome(result), ["SIGTERM", "ready? [block]\n[scope]\n", ""]);
});

it("main: a body that waits for input after the end of stdin closes the scope and fails", async () => {
  // With no top-level await, which would keep Deno and Bun from noticing.
  const { status, stdout, stderr } = await runInShell(
    '"$@" </dev/null',
    underMain('await new Promise((resolve) => process.stdin.once("data", resolve))').replace("await main", "main"),
  );
  assertEquals([status, stdout], [1, "[scope]\n"]);
  assertStringIncludes(stderr, "Cannot finish main");
});

it("main: a body that waits only for an unreferenced timer lives", async () => {
  const source = underMain("await new Promise((resolve) => setNodeTimeout(resolve, 200).unref()); return 7");
  for (const form of [source, source.replace("await main", "main")]) {
    assertEquals(outcome(await runInShell('"$@" </dev/null', form)), [7, "[block]\n[scope]\n", ""]);
  }
});

for (
  const [body, expected] of [
    ['return await (await spawn("sh", ["-c", "exit 3"])).exited', 3],
    ['return await (await spawn("sh", ["-c", "kill -TERM $$"])).exited', 143],
    ['return { code: 0, signal: null, stdout: "", stderr: "" }', 0],
    ["return { code: 256, signal: null }", 1],
    ["return { code: 3 }", 0],
  ]
) {
  it(`main: "${body}" gives status ${expected}`, async () => {
    assertEquals(outcome(await runProgram(underMain(body))), [expected, "[block]\n[scope]\n", ""]);
  });
}

for (const body of ["throw failed(3)", "Promise.reject(failed(3)); await context.stopped"]) {
  it(`main: "${body}" prints the message alone, and gives the command's status`, async () => {
    const printed = "Command exited with status 3: make\n  no rule\n";
    assertEquals(outcome(await runProgram(underMain(body))), [3, "[block]\n[scope]\n", printed]);
  });
}

it("main: a CommandError among other errors has no stack trace", async () => {
  const { status, stderr } = await runProgram(underMain('throw new AggregateError([failed(3), "other"], "both")'));
  assertEquals(status, 1);
  assertMatch(stderr, /\n {2}Command exited with status 3: make\n {4}no rule\n {2}.other.\n$/);
});

it("main: a command that died of SIGINT is a quiet end only if main got that signal too", async () => {
  const dies = 'throw failed(null, "SIGINT")';
  const both = await runProgram(underMain(`process.kill(process.pid, "SIGINT"); ${dies}`));
  assertEquals(outcome(both), ["SIGINT", "[block]\n[scope]\n", ""]);
  const alone = await runProgram(underMain(dies));
  assertEquals([alone.status, alone.stderr], [130, "Command was ended by SIGINT: make\n  no rule\n"]);
});

for (
  const [cause, signal] of [
    ['process.kill(process.pid, "SIGTERM"); process.kill(process.pid, "SIGTERM")', "SIGTERM"],
    ["setTimeout(crash); setTimeout(crash)", "undefined"],
  ]
) {
  it(`"${cause}" is announced once, before main's signal aborts`, async () => {
    const listen = `const { onStop } = await import(project("src/system/program/stop_notice.ts"));
      onStop(({ reason, signal }) => console.log(reason.name, String(signal)));`;
    const body = `const { signal } = context;
      onStop(({ reason }) => signal.addEventListener("abort", () => console.log(String(signal.reason === reason))));
      ${cause}; await context.stopped`;
    assertEquals((await runProgram(listen + underMain(body))).stdout, `AbortError ${signal}\ntrue\n[block]\n[scope]\n`);
    const { stdout } = await runProgram(listen + underCloseOnExit(`${cause}; pause(20_000)`));
    assertEquals(stdout, `AbortError ${signal}\n[hook]\n`);
  });
}

const SLOW_SCOPE = `
  scope.defer(() => console.log("outer"));
  const inner = scope.child();
  inner.defer(() => console.log("inner"));
  inner.use({ close() { console.log("slow"); setTimeout(() => process.exit(4)); return pause(20_000); } });`;

for (
  const [holder, source] of Object.entries({
    closeOnExit: `const scope = new lib.Scope(); closeOnExit(scope); ${SLOW_SCOPE}`,
    main: `await main(({ scope }) => { ${SLOW_SCOPE} })`,
  })
) {
  it(`${holder}: process.exit() during a slow step runs the synchronous steps behind it, once`, async () => {
    const result = await runProgram(`closeOnExit(() => console.log("older")); ${source}`);
    assertEquals(outcome(result), [4, "slow\ninner\nouter\nolder\n", ""]);
  });
}

const handler = (rest) => `process.on("uncaughtException", async () => { console.log("handled"); ${rest} });`;

for (
  const [name, handlers] of Object.entries({
    "at once": handler('process.exit(7); console.log("after exit")'),
    "later, and twice": handler("await pause(1); process.exit(7); process.exit(8)"),
    "beside a listener for rejections that exits": handler("process.exit(7)") +
      'process.on("unhandledRejection", () => process.exit(8));',
  })
) {
  it(`an async handler that exits ${name} is called once, all closes, and the first status wins`, async () => {
    const withMain = await runProgram(handlers + underMain("setTimeout(crash); await context.stopped"));
    assertEquals(outcome(withMain), [7, "handled\n[block]\n[scope]\n", ""]);
    const without = await runProgram(handlers + underCloseOnExit("setTimeout(crash)"));
    assertEquals(outcome(without), [7, "handled\n[hook]\n", ""]);
  });
}
