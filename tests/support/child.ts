// Child processes, on the runtime that runs the test unless told otherwise.
import { spawn } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const RUNTIME = globalThis.Deno ? "deno" : globalThis.Bun ? "bun" : "node";

/** Whether the tests run on a release of a line such as "1.4", or on one release such as "2.8.0". */
export const isVersion = (runtime, version) =>
  runtime === RUNTIME && `${process.versions[runtime]}.`.startsWith(`${version}.`);

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** The command line that runs a script of the project. */
export function commandFor(script, runtime = RUNTIME) {
  const flags = { deno: ["run", "--allow-all", "--v8-flags=--expose-gc"], bun: [], node: ["--expose-gc"] }[runtime];
  return [runtime === RUNTIME ? process.execPath : runtime, ...flags, inProject(script)];
}

/** Polls on the real clock, and fails with `what` if it takes too long. */
export async function until(what, condition, timeout = 30_000) {
  for (const deadline = performance.now() + timeout; !(await condition()); await pause(10)) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
  }
}

/** Starts a command. Disposing it kills it, if it is still running. */
export function start([command, ...args], options = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, NO_COLOR: "1", ...options.env } });
  const running = {
    child,
    stdout: "",
    stderr: "",
    ended: false,
    done: new Promise((resolve, reject) => {
      child.on("error", reject);
      child.on("close", (status, signal) => {
        running.ended = true;
        resolve({ status, signal, stdout: running.stdout, stderr: running.stderr });
      });
    }),
    kill: (signal) => void (running.ended || process.kill(child.pid, signal)),
    printed: (text) =>
      until(`"${text}"`, () => {
        if (running.stdout.includes(text)) return true;
        if (running.ended) throw new Error(`${command} ended before it printed "${text}":\n${running.stderr}`);
      }),
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await running.done;
    },
  };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => running[name] += text);
  return running;
}

export const runScript = (script, ...args) => start([...commandFor(script), ...args]).done;

export function tempFolder() {
  const path = mkdtempSync(join(tmpdir(), "leasehold-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}

/** A program given as text, with all of the package's root entry and "/system" in scope. It ends by itself in 30 s. */
export function program(source, { flags } = {}) {
  const folder = tempFolder();
  const file = join(folder.path, "program.mjs");
  const from = (path) => JSON.stringify(inProject(path));
  symlinkSync(inProject("node_modules"), join(folder.path, "node_modules"));
  writeFileSync(join(folder.path, "package.json"), "{}");
  writeFileSync(
    file,
    `import * as lib from ${from("mod.ts")};
    import { closeOnExit, lockFile, main, run, spawn, tempDir } from ${from("src/system/mod.ts")};
    import * as fs from "node:fs";
    import process from "node:process";
    import { setTimeout as setNodeTimeout } from "node:timers";
    setNodeTimeout(() => process.kill(process.pid, "SIGKILL"), 30_000).unref();
    const project = (path) => ${from("")} + path;
    const here = ${JSON.stringify(folder.path)};
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const crash = () => { throw new Error("the " + "crash"); };
    ${source}`,
  );
  const [runtime, ...usual] = commandFor("").slice(0, -1);
  return { ...folder, command: [runtime, ...flags ?? usual, file] };
}

/** Runs a program to its end. Once it has printed "ready", it is sent each of `signals`; a number is a pause. */
export async function runProgram(source, ...signals) {
  using script = program(source);
  await using running = start(script.command);
  if (signals.length > 0) await running.printed("ready");
  for (const signal of signals) typeof signal === "number" ? await pause(signal) : running.kill(signal);
  return await running.done;
}

/** Runs a program as `"$@"` in a line of bash. The status is that of the line's first command. */
export async function runInShell(line, source) {
  using script = program(source);
  return await start(["bash", "-c", `${line}; exit \${PIPESTATUS[0]}`, "-", ...script.command]).done;
}

function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch {
    return "";
  }
}

/** A zombie does not count. */
export const isAlive = (pid) => /\) [^Z]/.test(readProc(pid, "stat"));

/** The living children of a process whose command line has `text` in it. */
export const childrenOf = (parent, text) =>
  readdirSync("/proc").filter((pid) =>
    /\) [^Z] (\d+)/.exec(readProc(pid, "stat"))?.[1] === `${parent}` && readProc(pid, "cmdline").includes(text)
  ).map(Number);

/** Whether a process has an inotify watch on the file. */
export function isWatching(pid, file) {
  const watch = ` ino:${statSync(file, { bigint: true }).ino.toString(16)} `;
  return readdirSync(`/proc/${pid}/fdinfo`).some((fd) => readProc(pid, `fdinfo/${fd}`).includes(watch));
}

/** Whether flock(1) can have the file. */
export const isLockFree = async (path) => (await start(["flock", "-n", path, "true"]).done).status === 0;

/** Takes from `stderr` the notice of what `main` is waiting for, which a busy machine can bring about after `signal`. */
export const withoutStopNotice = (stderr, signal) =>
  stderr.replace(new RegExp(`^Stopping after ${signal}.*\\n( {2}.*\\n)*`, "m"), "");
