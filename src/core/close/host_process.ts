// The `process` global of Deno, Bun and Node, reached without an import so that the root entry runs in a browser too.
import type { Cancel } from "../time/timer.ts";

/** The part of `process` that is used here. None of it needs a permission on Deno. */
export interface HostProcess {
  versions?: { node?: string; bun?: string; deno?: string };
  on(event: string, listener: () => void): unknown;
  off(event: string, listener: () => void): unknown;
  nextTick(fn: () => void): void;
  getActiveResourcesInfo?(): string[];
}

/** The process, unless this is a browser, where a bundler may have left a stand-in for it. */
export function hostProcess(): HostProcess | undefined {
  const process: HostProcess | undefined = Reflect.get(globalThis, "process");
  return process?.versions?.node && typeof process.on === "function" ? process : undefined;
}

/** Listens for an event of the process, if there is one. */
export function onHostEvent(event: "beforeExit" | "exit", listener: () => void): Cancel {
  const process = hostProcess();
  process?.on(event, listener);
  return () => process?.off(event, listener);
}
