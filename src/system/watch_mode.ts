// Which watcher, if any, runs the program. Those of Deno and Bun live in the program's own process, so ending the
// process ends them too. Node's is a process of its own, and needs nothing special.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { deno, mayReadProc } from "./deno.ts";
import { mayRunShell, SHELL } from "./watchdog/watchdog_script.ts";

/** The flag with which Bun is watching the main thread's files. */
export function bunWatchFlag(): "--watch" | "--hot" | undefined {
  if (!process.versions.bun || !isMainThread) return undefined;
  return (["--hot", "--watch"] as const).find((flag) => process.execArgv.includes(flag));
}

/** The signal whose listeners `bun --watch` calls just before it replaces the process. */
export function bunRestartSignal(): string | undefined {
  if (bunWatchFlag() !== "--watch") return undefined;
  const chosen = /--watch-kill-signal[= ](\w+)/.exec(process.execArgv.join(" "));
  return chosen?.[1]?.toUpperCase() ?? "SIGTERM";
}

/** Warns of something that `bun --hot` cannot reload. It does so once, though each reload loads this module again. */
export function warnOfHotReload(problem: string): void {
  const shared = globalThis as unknown as Record<symbol, boolean | undefined>;
  const key = Symbol.for("leasehold.warnedOfHot");
  if (shared[key]) return;
  shared[key] = true;
  console.warn(`leasehold: under bun --hot, ${problem}. Use bun --watch instead.`);
}

type Answer = "yes" | "no" | "unknown";

const DENO_WATCH_ARGUMENT = /^(watch|--(watch|watch-hmr|hmr|unstable-hmr)(=.*)?)$/;

let denoAnswer: Answer | undefined;

/** Whether Deno is watching. Only the command line tells, and reading that takes permissions. */
export function isDenoWatching(): Answer {
  if (!deno()) return "no";
  denoAnswer ??= askCommandLine();
  return denoAnswer;
}

function askCommandLine(): Answer {
  const line = readCommandLine();
  if (!line) return "unknown";
  const count = (text: string) => text.split(/[\0\s]/).filter((word) => DENO_WATCH_ARGUMENT.test(word)).length;
  // The script may have a --watch of its own.
  return count(line) > count(deno()!.args.join(" ")) ? "yes" : "no";
}

function readCommandLine(): string | undefined {
  try {
    if (process.platform === "linux" && mayReadProc()) return readFileSync("/proc/self/cmdline", "utf8");
    if (!mayRunShell()) return undefined;
    const script = `cat /proc/${process.pid}/cmdline || ps -ww -o args= -p ${process.pid}`;
    return execFileSync(SHELL, ["-c", script], { encoding: "utf8", stdio: "pipe" });
  } catch {
    return undefined;
  }
}
