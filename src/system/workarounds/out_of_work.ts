// "beforeExit" says that the event loop has run out of work. Under a top-level `await`, Deno 2.9 never emits it while a
// signal has a listener, nor Bun 1.5 while there is an unreferenced timer or child. Both still run unreferenced timers.
import process from "node:process";
import { setImmediate } from "node:timers";
import { sleep } from "../../core/race.ts";
import { type Cancel, startBackgroundTimer } from "../../core/timer.ts";
import { deno } from "../deno.ts";
import { onProcessEvent } from "../events.ts";
import { isGuardingProcess } from "../watchdog.ts";

const POLL_INTERVAL = 25;

/** Calls `fn` once, when nothing keeps the process alive. On Deno that is a guess, and it may come too early. */
export function whenOutOfWork(fn: () => void): Cancel {
  let isWaiting = true;
  // The timer revives the event loop, or the process would end with whatever `fn` leaves waiting.
  const stopListening = onProcessEvent("beforeExit", () => sleep(0).then(finish));

  function stop(): void {
    isWaiting = false;
    stopListening();
  }

  function finish(): void {
    if (!isWaiting) return;
    stop();
    fn();
  }

  async function poll(hasWork: () => Promise<boolean>): Promise<void> {
    while (isWaiting) {
      if (!await hasWork()) finish();
    }
  }

  if (deno()) poll(denoHasWork);
  else if (process.versions.bun) poll(bunHasWork);
  return stop;
}

// Bun lists no active resources, but it drops an unreferenced immediate unless other work keeps the process alive.
async function bunHasWork(): Promise<boolean> {
  let hasRun = false;
  await pauseInBackground();
  setImmediate(() => {
    hasRun = true;
  }).unref();
  await pauseInBackground();
  // If the thread was blocked, the immediate may not have had its turn yet.
  await nextImmediate();
  return hasRun;
}

// Deno's list leaves out child processes, workers, `fetch`, its own APIs and some file operations. It has the standard
// streams even when they are idle.
async function denoHasWork(): Promise<boolean> {
  await pauseInBackground();
  // A timer counts as active work for as long as its own callback runs.
  await nextImmediate();
  return isGuardingProcess() || process.getActiveResourcesInfo().some((name) => !/^(Pipe|TTY)/.test(name));
}

function pauseInBackground(): Promise<void> {
  return new Promise((resolve) => startBackgroundTimer(POLL_INTERVAL, resolve));
}

function nextImmediate(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
