import { execFileSync } from "node:child_process";
import { closeSync, constants, openSync } from "node:fs";
import process from "node:process";
import { isatty } from "node:tty";
import { fieldOf } from "../../core/thrown.ts";
import { mayReadProc } from "../deno.ts";
import { mayRunShell, SHELL } from "../watchdog/watchdog_script.ts";

const SHORTAGES: unknown[] = ["EMFILE", "ENFILE", "ENOMEM", "EAGAIN"];

let terminalFound: boolean | undefined;

/** Whether this process has a terminal that a command could prompt on. On Windows, every child shares the console. */
export function hasTerminal(): boolean {
  terminalFound ??= process.platform !== "win32" && ([0, 1, 2].some((fd) => isatty(fd)) || canOpenTerminal());
  return terminalFound;
}

function canOpenTerminal(): boolean {
  // Deno guards /dev as it does /proc, but a shell may look for us.
  if (!mayReadProc() && !mayRunShell()) return false;
  try {
    if (mayReadProc()) closeSync(openSync("/dev/tty", constants.O_RDONLY | constants.O_NONBLOCK));
    else execFileSync(SHELL, ["-c", ": </dev/tty"], { stdio: "ignore" });
    return true;
  } catch (error) {
    // These say nothing of the terminal, and the answer is kept for good.
    if (SHORTAGES.includes(fieldOf(error, "code"))) throw error;
    return false;
  }
}
