import { basename } from "node:path";
import { readProcessFile, Survey } from "../child/process_table.ts";
import type { Processes } from "../child/processes.ts";
import { showCommandLine } from "./command_line.ts";

const MOST_NAMED = 5;

/** Names what a command that has exited left running, as in "tee (PID 42)". `undefined` if it left only zombies. */
export function describeLeftovers(processes: Processes): string | undefined {
  const pids = processes.listOthers();
  if (pids === undefined) return "its background processes";
  if (pids.length === 0) return undefined;
  const names = pids.slice(0, MOST_NAMED).map(describeProcess).join(", ");
  return pids.length > MOST_NAMED ? `${names} and ${pids.length - MOST_NAMED} more` : names;
}

// Its arguments are left out, since they may hold secrets that the script never saw.
function describeProcess(pid: number): string {
  const program = new Survey().attempt(() => readProcessFile(pid, "cmdline"))?.split("\0")[0];
  return program ? `${showCommandLine(basename(program), [])} (PID ${pid})` : `PID ${pid}`;
}
