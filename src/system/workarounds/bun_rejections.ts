// Bun 1.5 does not raise an unhandled rejection as an uncaught exception, as Deno and Node do.
// Upstream: https://github.com/oven-sh/bun/pull/13045
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import { noop } from "../../core/callbacks.ts";
import type { Cancel } from "../../core/time/timer.ts";
import { onProcessEvent } from "../events.ts";

/** On Bun, calls `fn` for each rejection that the program has no listener for. */
export function onBunRejection(fn: (error: unknown) => void): Cancel {
  if (!process.versions.bun) return noop;
  return onProcessEvent("unhandledRejection", (error) => {
    if (process.listenerCount("unhandledRejection") === 1) fn(error);
  });
}
