// After a save, the watcher of Deno 2.9 calls the listeners of SIGTERM, and restarts the program 500 ms later. Nothing
// tells that call from a real signal. A death by SIGTERM would kill the watcher, and on Deno 2.8 so would any exit.
// Upstream: https://github.com/denoland/deno/issues/35942
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import { sleepInRealTime } from "../real_time.ts";
import { isDenoWatching } from "../watch_mode.ts";

/** Deno's 500 ms, and a margin. */
const RESTART_WINDOW = 750;
/** After a cleanup that has blocked the thread, the watcher still needs a turn. */
const SHORTEST_WAIT = 50;

/** Gives a watcher the time to restart the program, `elapsed` ms after a SIGTERM. If it does, this never resolves. */
export async function awaitDenoRestart(elapsed: number): Promise<void> {
  if (isDenoWatching() === "no") return;
  await sleepInRealTime(Math.max(RESTART_WINDOW - elapsed, SHORTEST_WAIT));
}
