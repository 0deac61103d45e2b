import { execFile, spawnSync } from "node:child_process";
import { closeSync, constants, openSync } from "node:fs";
import process from "node:process";
import { isatty } from "node:tty";
import { mayReadProc } from "../deno.ts";
import { mayRunShell, SHELL } from "../watchdog/watchdog_script.ts";

let terminalFound: boolean | undefined;

/** Whether this process has a terminal that a command could prompt on. On Windows, every child shares the console. */
export function hasTerminal(): boolean {
  terminalFound ??= process.platform !== "win32" && ([0, 1, 2].some((fd) => isatty(fd)) || canOpenTerminal());
  return terminalFound;
}

function canOpenTerminal(): boolean {
  // Deno guards /dev as it does /proc, but a shell may look for us.
  if (!mayReadProc()) return mayRunShell() && spawnSync(SHELL, ["-c", ": </dev/tty"], { stdio: "ignore" }).status === 0;
  try {
    closeSync(openSync("/dev/tty", constants.O_RDONLY | constants.O_NONBLOCK));
    return true;
  } catch {
    return false;
  }
}

// A background job must leave the terminal alone: it belongs to another job, and stty would have us stopped by SIGTTOU.
const RESTORE = `
if [ -r /proc/$$/stat ]; then
  read -r stat </proc/$$/stat
  set -- \${stat##*) }
  group=$3 foreground=$6
else
  set -- $(ps -o pgid= -o tpgid= -p $$)
  group=$1 foreground=$2
fi
if [ -n "$group" ] && [ "$group" = "$foreground" ]; then stty echo icanon isig iexten icrnl opost </dev/tty; fi
`;

/** Turns echo and line editing back on, for a command that had no chance to. It does nothing if the terminal has gone. */
export async function restoreTerminal(): Promise<void> {
  const weWantItRaw = isatty(0) && process.stdin.isRaw;
  if (weWantItRaw || !mayRunShell()) return;
  await new Promise((resolve) => execFile(SHELL, ["-c", RESTORE], resolve));
}
