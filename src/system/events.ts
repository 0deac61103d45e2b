import type { EventEmitter } from "node:events";
import process from "node:process";
import type { Cancel } from "../core/time/timer.ts";

export function onProcessEvent(event: string, fn: (...args: unknown[]) => void): Cancel {
  const emitter: EventEmitter = process;
  emitter.on(event, fn);
  return () => emitter.off(event, fn);
}

export function onGlobalEvent(type: string, fn: (event: Event) => void): Cancel {
  globalThis.addEventListener(type, fn);
  return () => globalThis.removeEventListener(type, fn);
}

/** One function that undoes all of these. */
export function cancelAll(...cancels: Cancel[]): Cancel {
  return () => {
    for (const cancel of cancels) cancel();
  };
}
