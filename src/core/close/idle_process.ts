// Under a top-level `await`, Deno 2.9 emits no "beforeExit", nor does Bun 1.5 while there is an unreferenced timer or
// child. Both still run unreferenced timers, so there a poll finds out that the process has run out of work.
import { noop } from "../callbacks.ts";
import { detectTimers } from "../time/fake_timers.ts";
import { hostProcess } from "./host_process.ts";
import { type Cancel, startBackgroundTimer } from "../time/timer.ts";

/** How long a process must have been idle. An unreferenced timer, as of `AbortSignal.timeout`, may yet wake it. */
export const IDLE_TIME = 1000;
// Deno does not tell whether anything waits on an open resource. The poll must end even so, since it keeps Deno from
// failing a top-level `await` that cannot settle.
const IDLE_TIME_WITH_OPEN_RESOURCES = 10_000;
const POLL_INTERVAL = 100;

interface Host {
  setImmediate(fn: () => void): { unref(): unknown };
  Deno?: { internal: symbol; [internal: symbol]: { core?: { resources?(): Record<number, string> } } | undefined };
}

const host = globalThis as unknown as Host;

/** On Deno and Bun, calls `fn` once the process has been idle for a while. On Deno that is an estimate. */
export function pollUntilIdle(fn: () => void): Cancel {
  const { bun, deno } = hostProcess()?.versions ?? {};
  if (!bun && !deno) return noop;
  let isPolling = true;
  let stopTimer: Cancel = noop;

  function pause(): Promise<void> {
    return new Promise((resolve) => {
      // A test would find the poll among its fake timers.
      if (isPolling && !detectTimers().startsWith("fake")) stopTimer = startBackgroundTimer(POLL_INTERVAL, resolve);
    });
  }

  async function poll(): Promise<void> {
    let idleFor = 0;
    let idleWithNothingOpenFor = 0;
    while (idleWithNothingOpenFor < IDLE_TIME && idleFor < IDLE_TIME_WITH_OPEN_RESOURCES) {
      await pause();
      const hasWork = bun ? await bunHasWork(pause) : await denoHasTimer();
      idleFor = hasWork ? 0 : idleFor + POLL_INTERVAL;
      idleWithNothingOpenFor = hasWork || denoHasOpenResources() ? 0 : idleWithNothingOpenFor + POLL_INTERVAL;
    }
    if (isPolling) fn();
  }

  poll();
  return () => {
    isPolling = false;
    stopTimer();
  };
}

/** Bun lists no active resources, but it drops an unreferenced immediate unless other work keeps the process alive. */
export async function bunHasWork(pauseInBackground: () => Promise<void>): Promise<boolean> {
  let hasRun = false;
  host.setImmediate(() => {
    hasRun = true;
  }).unref();
  await pauseInBackground();
  // If the thread was blocked, the immediate may not have had its turn yet.
  await nextImmediate();
  return hasRun;
}

/**
 * Deno's list leaves out child processes, workers, `fetch`, its own APIs and some file operations. It has the standard
 * streams even when they are idle.
 */
export async function denoListsWork(): Promise<boolean> {
  // A timer counts as active work for as long as its own callback runs.
  await nextImmediate();
  return listedByDeno().length > 0;
}

/** Only a timer is sure to be work: the list has sockets even when they are unreferenced. */
async function denoHasTimer(): Promise<boolean> {
  await nextImmediate();
  return listedByDeno().includes("Timeout");
}

function listedByDeno(): string[] {
  const active = hostProcess()?.getActiveResourcesInfo?.() ?? [];
  return active.filter((name) => !/^(Pipe|TTY)/.test(name));
}

/** Deno's private table shows the children, requests, servers and files that its public list leaves out. */
function denoHasOpenResources(): boolean {
  if (!host.Deno) return false;
  if (listedByDeno().length > 0) return true;
  const resources = host.Deno[host.Deno.internal]?.core?.resources?.() ?? {};
  return Object.values(resources).some((name) => !["stdin", "stdout", "stderr", "signal"].includes(name));
}

function nextImmediate(): Promise<void> {
  return new Promise((resolve) => {
    // Older releases of Deno have no such global.
    if (typeof host.setImmediate === "function") host.setImmediate(resolve);
    else resolve();
  });
}
