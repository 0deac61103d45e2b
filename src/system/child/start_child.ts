import { type ChildProcess, spawn as spawnChild, type SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { accessSync, constants, statSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { show } from "../../core/text.ts";
import { isPermitted } from "../deno.ts";
import { type Guard, guard, type Leftover, watchdogStopped } from "../watchdog/watchdog.ts";
import { findBatchFile, hasBatchExtension } from "./batch_file.ts";

/** How to start a child, and what to make of it. */
export interface ChildPlan<L extends Leftover, T> {
  /** Completes "Cannot …" in an error. */
  action: string;
  command: string;
  args: readonly string[];
  /** Passed to `node:child_process` as they are. */
  options: SpawnOptions;
  /** Says what must be ended if this process dies first. The child has a `pid`. */
  toLeftover(child: ChildProcess): L;
  /** Makes the result. It is called before the child's first event. */
  onStart(leftover: L, guard: Guard): T;
}

/** Thrown past the watchdog for a child that could not start, whose error comes as an event. */
class NotStarted {
  readonly child: ChildProcess;

  constructor(child: ChildProcess) {
    this.child = child;
  }
}

/** What a write gives when the child has closed its standard input, or has ended. */
const CLOSED_INPUT_CODES = ["EPIPE", "ECONNRESET", "ENOTCONN", "EOF"];

/** Starts a child that the watchdog knows of. Rejects with the system's error if it cannot start. */
export async function startChild<L extends Leftover, T>(plan: ChildPlan<L, T>): Promise<T> {
  let guarded;
  try {
    guarded = guard(() => {
      const child = spawnChild(plan.command, plan.args, plan.options);
      if (child.pid === undefined) throw new NotStarted(child);
      allowUnreadInput(child);
      return plan.toLeftover(child);
    });
  } catch (thrown) {
    const error = thrown instanceof NotStarted ? (await once(thrown.child, "error"))[0] : thrown;
    await watchdogStopped();
    throw blameFolder(plan.action, plan.options.cwd, error) ?? blameBatchFile(plan, error) ?? error;
  }
  return plan.onStart(guarded.leftover, guarded.guard);
}

// A child need not read all its input, as `head` does not. Whoever listens for the error still gets it.
function allowUnreadInput({ stdin }: ChildProcess): void {
  stdin?.on("error", (error: NodeJS.ErrnoException) => {
    const isHeard = stdin.listenerCount("error") > 1;
    if (!isHeard && !CLOSED_INPUT_CODES.includes(error.code ?? "")) throw error;
  });
}

// The system's error names the command, even when it is `cwd` that cannot be entered.
function blameFolder(action: string, cwd: string | URL | undefined, cause: unknown): Error | undefined {
  if (!cwd || cause instanceof TypeError) return undefined;
  const path = typeof cwd === "string" ? cwd : fileURLToPath(cwd);
  if (!isPermitted({ name: "read", path })) return undefined;
  const failure = (code: string, problem: string) =>
    Object.assign(new Error(`Cannot ${action}: "cwd" ${problem}: ${show(path)}`, { cause }), { code, path });
  try {
    if (!statSync(path).isDirectory()) return failure("ENOTDIR", "is not a folder");
    if (isPermitted({ name: "sys" })) accessSync(path, constants.X_OK);
    return undefined;
  } catch (error) {
    const { code = "UNKNOWN" } = error as NodeJS.ErrnoException;
    return failure(code, code === "ENOENT" ? "does not exist" : `cannot be entered (${code})`);
  }
}

// Node says only ENOENT for "tool", and EINVAL for "tool.cmd", whether or not that exists.
function blameBatchFile(plan: ChildPlan<Leftover, unknown>, cause: unknown): Error | undefined {
  const { action, command, options } = plan;
  const { code } = Object(cause);
  if (process.platform !== "win32" || options.shell || (code !== "ENOENT" && code !== "EINVAL")) return undefined;
  const failure = (code: string, problem: string) =>
    Object.assign(new Error(`Cannot ${action}: ${problem}`, { cause }), { code, path: command });
  if (findBatchFile(command, options) !== undefined) {
    return failure(code, "it is a batch file; use run, or pass { shell: true } and quote the arguments for cmd.exe");
  }
  if (!hasBatchExtension(command)) return undefined;
  return failure("ENOENT", 'there is no such batch file; a bare name is looked up in PATH, and "./name" in "cwd"');
}
