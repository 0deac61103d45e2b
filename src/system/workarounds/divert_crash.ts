// Node 24 and Deno 2.9 die at once if a handler of "uncaughtException" throws, and a listener of our own would change
// what the handlers do: error trackers end the process only when they are alone. Bun 1.5 does not show which listeners
// were added with `once`, and Node allows no capture callback once node:domain is loaded, so each needs its own way.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";

const UNCAUGHT = "uncaughtException";

type Handler = () => void;

/** The program's handlers of uncaught errors. */
export function crashHandlers(): Handler[] {
  // node:domain adds its own beside any other, and handles nothing with it.
  return (process.rawListeners(UNCAUGHT) as Handler[]).filter(({ name }) => name !== "domainUncaughtExceptionClear");
}

/** For a monitor of uncaught errors: has the error that is being raised go to `fn`, and not to the handlers. */
export function divertCrash(fn: () => void): void {
  if (process.versions.bun) {
    process.setUncaughtExceptionCaptureCallback(() => {
      process.setUncaughtExceptionCaptureCallback(null);
      fn();
    });
    return;
  }
  const handlers = crashHandlers();
  for (const handler of handlers) process.off(UNCAUGHT, handler);
  process.once(UNCAUGHT, () => {
    for (const handler of handlers) process.on(UNCAUGHT, handler);
    fn();
  });
}
