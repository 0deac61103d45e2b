import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import process from "node:process";
import { fieldOf } from "../../core/thrown.ts";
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

/**
 * The ID of every process, or `undefined` where there is no /proc for us. One that is being born may be missed.
 * Throws if /proc cannot be read.
 */
export function listProcessIds(): number[] | undefined {
  if (!hasProc()) return undefined;
  try {
    // The /proc of another PID namespace gives other numbers than those that we signal.
    if (readlinkSync("/proc/self") !== `${process.pid}`) return undefined;
    return readdirSync("/proc").filter((name) => /^\d+$/.test(name)).map(Number);
  } catch (error) {
    if (fieldOf(error, "code") === "ENOENT") return undefined;
    throw error;
  }
}

/** The process has gone, or /proc is mounted with `hidepid` and shows it to its owner alone. */
const NOT_THERE: unknown[] = ["ENOENT", "ESRCH", "EPERM"];

/** A file of /proc/PID, or `undefined` if the process is not there. Throws if it cannot be read. */
export function readProcessFile(pid: number, name: string): string | undefined {
  if (!hasProc()) return undefined;
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch (error) {
    if (NOT_THERE.includes(fieldOf(error, "code"))) return undefined;
    throw error;
  }
}

/** Gives `undefined` if the process is not there. Throws if /proc cannot be read. */
export function readProcess(pid: number): ProcessInfo | undefined {
  const stat = readProcessFile(pid, "stat");
  if (!stat) return undefined;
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

/** One look at /proc. It goes on past what it cannot read, and then does not show that any process has gone. */
export class Survey {
  /** What the first read that failed threw. */
  failure: unknown;

  get isComplete(): boolean {
    return this.failure === undefined;
  }

  /** Gives what `read` does, or `undefined` if it throws. */
  attempt<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      this.failure ??= error;
      return undefined;
    }
  }

  /** The processes that could be read, of those whose ID is wanted. */
  list(isWanted: (pid: number) => boolean = () => true): ProcessInfo[] {
    const ids = this.attempt(listProcessIds) ?? [];
    return ids.filter(isWanted).flatMap((pid) => this.attempt(() => readProcess(pid)) ?? []);
  }
}
