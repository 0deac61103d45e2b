import type { EventEmitter } from "node:events";
import process from "node:process";
import type { Cancel } from "../../core/time/timer.ts";
import { isSignalName } from "./signals.ts";

/** Says that the process has been told to stop. Copies of the package exchange it, so keep its field names. */
export interface StopNotice {
  /** What the work that is under way should reject with. */
  reason: unknown;
  /** The name of the signal, if one was the cause. */
  signal?: string;
}

/** The notice of a stop. `why` is the name of a signal, or a few words on another cause. */
export function stopNoticeFor(why: string): StopNotice {
  const reason = new DOMException(`The program is stopping after ${why}`, "AbortError");
  return { reason, signal: isSignalName(why) ? why : undefined };
}

// An event of the process, so that it also reaches the subscribers in another copy of the package.
const STOP = /* @__PURE__ */ Symbol.for("leasehold.stop");

const subscribers = /* @__PURE__ */ new Set<(notice: StopNotice) => void>();

function dispatch(notice: StopNotice): void {
  for (const subscriber of [...subscribers]) subscriber(notice);
}

/** Calls every function that has been given to `onStop`, in every copy of the package. */
export function announceStop(notice: StopNotice): void {
  (process as EventEmitter).emit(STOP, notice);
}

/** Calls `fn` when the process is told to stop. It hears nothing of a stop that has been announced already. */
export function onStop(fn: (notice: StopNotice) => void): Cancel {
  // One listener serves all, since the runtimes warn of more than ten.
  if (subscribers.size === 0) (process as EventEmitter).on(STOP, dispatch);
  subscribers.add(fn);
  return () => {
    subscribers.delete(fn);
    if (subscribers.size === 0) (process as EventEmitter).off(STOP, dispatch);
  };
}
