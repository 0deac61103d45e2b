import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import process from "node:process";
import { mayReadProc } from "../deno.ts";

/** What /proc says of one process. */
export interface ProcessInfo {
  pid: number;
  parent: number;
  group: number;
  /** It has ended, and only waits to be reaped. */
  isZombie: boolean;
  /** In clock ticks since boot. It tells a process from a later one that has the same `pid`. */
  startTime: number;
}

function hasProc(): boolean {
  return process.platform === "linux" && mayReadProc();
}

/** The ID of every process, or `undefined` where /proc cannot be read. One that is being born may be missed. */
export function listProcessIds(): number[] | undefined {
  if (!hasProc()) return undefined;
  try {
    // The /proc of another PID namespace gives other numbers than those that we signal.
    if (readlinkSync("/proc/self") !== `${process.pid}`) return undefined;
    return readdirSync("/proc").filter((name) => /^\d+$/.test(name)).map(Number);
  } catch {
    return undefined;
  }
}

/** Every process, or `undefined` where /proc cannot be read. */
export function listProcesses(): ProcessInfo[] | undefined {
  return listProcessIds()?.flatMap((pid) => readProcess(pid) ?? []);
}

/** Gives `undefined` if the process has gone, or /proc cannot be read. */
export function readProcess(pid: number): ProcessInfo | undefined {
  if (!hasProc()) return undefined;
  let stat: string;
  try {
    stat = readFileSync(`/proc/${pid}/stat`, "latin1");
  } catch {
    return undefined;
  }
  // Numbered as in proc(5). Field 2 is the name, in parentheses, and may contain anything.
  const afterName = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const field = (number: number) => afterName[number - 3];
  const threads = Number(field(20));
  return {
    pid,
    parent: Number(field(4)),
    group: Number(field(5)),
    // The state is the main thread's, and other threads may outlive that one.
    isZombie: (field(3) === "Z" || field(3) === "X") && threads <= 1,
    startTime: Number(field(22)),
  };
}
