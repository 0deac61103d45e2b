// Child processes, on the runtime that runs the test unless told otherwise.
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const RUNTIME = globalThis.Deno ? "deno" : globalThis.Bun ? "bun" : "node";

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
