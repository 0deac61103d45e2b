// "beforeExit" says that the event loop has run out of work. Under a top-level `await`, Deno 2.9 never emits it while a
// signal has a listener, nor Bun 1.5 while there is an unreferenced timer or child. Both still run unreferenced timers.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import { bunHasWork, denoListsWork } from "../../core/close/idle_process.ts";
import { sleep } from "../../core/abort/race.ts";
import { type Cancel, startBackgroundTimer } from "../../core/time/timer.ts";
import { deno } from "../deno.ts";
import { onProcessEvent } from "../events.ts";
import { isGuardingProcess } from "../watchdog/watchdog.ts";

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
      await pauseInBackground();
      const busy = await hasWork();
      if (!busy) finish();
    }
  }

  if (deno()) poll(denoHasWork);
  else if (process.versions.bun) poll(() => bunHasWork(pauseInBackground));
  return stop;
}

async function denoHasWork(): Promise<boolean> {
  return await denoListsWork() || isGuardingProcess();
}

function pauseInBackground(): Promise<void> {
  return new Promise((resolve) => startBackgroundTimer(POLL_INTERVAL, resolve));
}
