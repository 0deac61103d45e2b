import { type ChildProcess, spawn as spawnChild } from "node:child_process";
import type { Socket } from "node:net";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { noop } from "../../core/callbacks.ts";
import type { Cancel } from "../../core/time/timer.ts";
import { warnOnce } from "../../core/warn_once.ts";
import { IDPool } from "../../lifetime/id_pool.ts";
import { deno } from "../deno.ts";
import { lastOnExit } from "../exit.ts";
import { isDenoWatching } from "../watch_mode.ts";
import { isUnderDenoTest } from "../workarounds/deno_sanitizers.ts";
import { mayRunShell, SHELL, shellEnvironment, WATCHDOG_SCRIPT } from "./watchdog_script.ts";

/** Something that must not outlive the process. */
export interface Leftover {
  /** Processes are ended before folders are removed, since they may be using them. */
  kind: "process" | "folder";
  /** Its line for the watchdog. */
  entry: string;
  /** Does the watchdog's job as the process exits, for when there is none. */
  removeNow(): void;
}

export interface Guard {
  /** It is gone. If the watchdog is stopped for that, this resolves when it has ended. */
  removed(): Promise<void> | void;
  /** It is to stay, even if the process dies in the next statement. */
  keep(): void;
}

interface Watchdog {
  child: ChildProcess;
  channel: Socket;
}

const leftovers = /* @__PURE__ */ new Map<number, Leftover>();
let ids: IDPool | undefined;
let watchdog: Watchdog | undefined;
let lastStop: Promise<void> | undefined;
let hasGuardedProcess = false;
let stopListening: Cancel = noop;

/** Makes something, and has it cleaned up if the process ends first. The watchdog knows of it when this returns. */
export function guard<L extends Leftover>(make: () => L): { leftover: L; guard: Guard } {
  // Started first, so that the thing is unguarded for one write and not for the start of a process.
  watchdog ??= start();
  if (!watchdog) warnOfNoWatchdog();
  let leftover;
  try {
    leftover = make();
  } catch (error) {
    stopIfUnwanted();
    throw error;
  }
  if (leftover.kind === "process") hasGuardedProcess = true;
  if (leftovers.size === 0) stopListening = lastOnExit(removeUnguarded);
  ids ??= new IDPool();
  const id = ids.get();
  leftovers.set(id, leftover);
  watchdog?.channel.write(`${id} ${leftover.entry}\n`);
  const guard: Guard = {
    removed: () => forget(id),
    keep() {
      forget(id);
      if (!isBehind()) return;
      // The word is stuck behind a full buffer, and would die with the process.
      stop();
      // Jest fakes `queueMicrotask`.
      Promise.resolve().then(resume);
    },
  };
  return { leftover, guard };
}

/** Resolves when the last watchdog that was stopped has ended, as one may be by `keep` or by a `make` that throws. */
export async function watchdogStopped(): Promise<void> {
  await lastStop;
}

/** Whether a child of `spawn` or `run`, or something that it started, may still be running. */
export function isGuardingProcess(): boolean {
  return [...leftovers.values()].some(({ kind }) => kind === "process");
}

function forget(id: number): Promise<void> | void {
  leftovers.delete(id);
  ids!.put(id);
  watchdog?.channel.write(`${id}\n`);
  if (leftovers.size > 0) return;
  stopListening();
  // A write that is still pending could keep the process alive.
  return isBehind() ? stop() : stopIfUnwanted();
}

function isBehind(): boolean {
  return watchdog !== undefined && watchdog.channel.writableLength > 0;
}

function stopIfUnwanted(): Promise<void> | void {
  // Commands come one after another, and a new watchdog costs as much as a command. But a worker can be terminated
  // without notice, and each would then leave a shell or a zombie until the process ends.
  if (leftovers.size > 0) return;
  const staysWhenIdle = hasGuardedProcess && !mayEndBeforeProcess() && !isUnderDenoTest();
  if (!staysWhenIdle) return stop();
}

/** The watchdog notices only the end of the process, and a worker or a run under Deno's watcher ends before that. */
function mayEndBeforeProcess(): boolean {
  return !isMainThread || isDenoWatching() === "yes";
}

function warnOfNoWatchdog(): void {
  // Windows never has one, and nothing can be done about that.
  if (process.platform === "win32") return;
  const cause = deno() && !mayRunShell()
    ? `Deno needs --allow-env and --allow-run (or --allow-run=${SHELL}) to start the watchdog`
    : `the watchdog, ${SHELL}, could not be started`;
  warnOnce(`temporary folders and child processes will be left behind if a signal kills this process: ${cause}`);
}

function start(): Watchdog | undefined {
  if (!mayRunShell()) return;
  let child: ChildProcess;
  try {
    child = spawnChild(SHELL, ["-c", WATCHDOG_SCRIPT, "leasehold-watchdog"], {
      // In a session of its own, out of reach of the terminal and of a signal to our group.
      detached: true,
      // Not standard input: Bun writes to that only at the end of the tick.
      stdio: ["ignore", "ignore", "ignore", "pipe"],
      env: shellEnvironment(),
    }).on("error", noop);
  } catch {
    return;
  }
  if (child.pid === undefined) return;
  const channel = (child.stdio[3] as Socket).on("error", noop);
  child.unref();
  channel.unref();
  child.once("exit", (_, signal) => {
    channel.destroy();
    if (watchdog?.child !== child) return;
    watchdog = undefined;
    // One that ended by itself would do so again.
    if (signal === "SIGKILL") resume();
  });
  for (const [id, { entry }] of leftovers) channel.write(`${id} ${entry}\n`);
  return { child, channel };
}

function resume(): void {
  if (leftovers.size > 0) watchdog ??= start();
}

function stop(): Promise<void> | void {
  if (!watchdog) return;
  const { child } = watchdog;
  watchdog = undefined;
  child.ref();
  child.kill("SIGKILL");
  lastStop = new Promise((resolve) => child.once("exit", () => resolve()));
  return lastStop;
}

function removeUnguarded(): void {
  // A container that ends with this process takes the watchdog with it.
  const endsWithUs = process.pid === 1 || process.ppid === 1 || mayEndBeforeProcess();
  if (watchdog && !isBehind() && !endsWithUs) return;
  const processesFirst = (leftover: Leftover) => leftover.kind === "process" ? 0 : 1;
  for (const leftover of [...leftovers.values()].sort((a, b) => processesFirst(a) - processesFirst(b))) {
    try {
      leftover.removeNow();
    } catch (error) {
      console.error(error);
    }
  }
  if (mayEndBeforeProcess()) watchdog?.child.kill("SIGKILL");
}
