// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import { noop } from "../../core/callbacks.ts";
import { deno } from "../deno.ts";

/** Under `nohup`, Deno 2.9 forgets that it was to ignore SIGHUP as soon as any signal has a listener. */
export function keepIgnoringHangUp(): void {
  if (deno()) process.on("SIGHUP", noop);
}

/** Deno 2.9 calls the listeners of a signal in the order that they were added, prepended or not. */
export function prependSignalListener(signal: NodeJS.Signals, listener: () => void): void {
  const others = process.rawListeners(signal) as (() => void)[];
  process.prependListener(signal, listener);
  if (!deno()) return;
  for (const other of others) {
    process.off(signal, other);
    process.on(signal, other);
  }
}
