// The closes that are under way, and the report of those that the process can no longer finish.
import { detectTimers } from "../time/fake_timers.ts";
import { hostProcess, onHostEvent } from "./host_process.ts";
import { pollUntilIdle } from "./idle_process.ts";
import { describeHolders } from "../lease/leaks.ts";
import type { Cancel } from "../time/timer.ts";

interface UnfinishedClose {
  readonly label: string;
  describe(): string;
}

/** Calls `report` if the process runs out of work before the result is called. */
export type IdleWatcher = (report: () => void) => Cancel;

const unfinished = /* @__PURE__ */ new Set<UnfinishedClose>();
/** Those of them that nothing has been printed about. The process is watched only while there are any. */
const unreported = /* @__PURE__ */ new Set<UnfinishedClose>();
let watcher: IdleWatcher = watchUntilExit;
let stopWatching: Cancel | undefined;
let isWatchScheduled = false;

/** Lists a close among those under way, until the result is called. */
export function announceClose(close: UnfinishedClose): Cancel {
  unfinished.add(close);
  unreported.add(close);
  scheduleWatch();
  return () => {
    unfinished.delete(close);
    markReported(close);
  };
}

/** Leaves a close out of the report, since its holders have been printed. */
export function markReported(close: UnfinishedClose): void {
  unreported.delete(close);
  if (unreported.size === 0) endWatch();
}

/** A heading, and under it what each close that is under way is waiting for. The caller must print it. */
export function withUnfinishedCloses(heading: string): string {
  return takeReport(heading, [...unfinished]);
}

/** For `main`, under which a process that is out of work does not exit. */
export function setIdleWatcher(replacement: IdleWatcher): void {
  endWatch();
  watcher = replacement;
  startWatch();
}

function takeReport(heading: string, closes: UnfinishedClose[]): string {
  const lines = [heading];
  for (const close of closes) {
    lines.push(`  ${close.label}: ${close.describe()}`);
    for (const holder of describeHolders(close)) lines.push(holder.replace(/^/gm, "    "));
    markReported(close);
  }
  return lines.join("\n");
}

function report(): void {
  if (unreported.size === 0) return;
  console.error(takeReport("Cannot finish closing: the process has run out of work", [...unreported]));
}

// Most closes end within a few microtasks, and need no listener.
function scheduleWatch(): void {
  if (stopWatching || isWatchScheduled) return;
  // A fake clock may have replaced `nextTick` too, and never run it.
  if (detectTimers() !== "real") return startWatch();
  const process = hostProcess();
  if (!process) return;
  isWatchScheduled = true;
  process.nextTick(() => {
    isWatchScheduled = false;
    startWatch();
  });
}

function startWatch(): void {
  if (unreported.size > 0) stopWatching ??= watcher(report);
}

function endWatch(): void {
  stopWatching?.();
  stopWatching = undefined;
}

// The report waits for "exit", since another listener of "beforeExit" may yet release the lease. An "exit" alone is a
// call of `process.exit()`, which says nothing about the close.
function watchUntilExit(report: () => void): Cancel {
  let ranOutOfWork = false;
  const stops = [
    onHostEvent("beforeExit", () => {
      ranOutOfWork = true;
    }),
    onHostEvent("exit", () => {
      if (ranOutOfWork) report();
    }),
    pollUntilIdle(report),
  ];
  return () => stops.forEach((stop) => stop());
}
