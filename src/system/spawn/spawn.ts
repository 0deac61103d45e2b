/** @ts-ignore: the declarations must also load in a project without Node's types. */
import type { ChildProcess, SpawnOptions as NodeSpawnOptions } from "node:child_process";
import { constants } from "node:os";
import process from "node:process";
import { onAbort } from "../../core/abort/abort.ts";
import { noop } from "../../core/callbacks.ts";
import { badOption, beginWait, checkDuration, checkOptions, checkString } from "../../core/options/checks.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { show } from "../../core/text.ts";
import type { Cancel } from "../../core/time/timer.ts";
import { startRealBackgroundTimer } from "../real_time.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { type AsyncLease, AsyncLoan } from "../../core/lease/async_loan.ts";
import { warnOfOldRuntime } from "../old_runtimes.ts";
import { ProcessGroup } from "../child/process_group.ts";
import { startChild } from "../child/start_child.ts";
import { CommandError } from "../run/command_error.ts";
import { showCommandLine } from "../run/command_line.ts";
import { warnOfFullPipe } from "./full_pipe.ts";
import { UnreadOutput } from "./unread_output.ts";
import type { Guard } from "../watchdog/watchdog.ts";

/** Options for {@linkcode spawn}: those of `node:child_process`, and `grace`. */
export interface SpawnOptions extends Omit<NodeSpawnOptions, "detached" | "signal"> {
  /** Milliseconds between SIGTERM and SIGKILL. Default: 5,000. */
  grace?: number | undefined;
  /** Ends the process group when it aborts. */
  signal?: AbortSignal | undefined;
  /** Ends the process group after this many milliseconds. Default: 0, which is never. */
  timeout?: number | undefined;
  /** What `signal` and `timeout` send in place of SIGTERM. SIGKILL still follows after `grace`. */
  killSignal?: NodeSpawnOptions["killSignal"];
}

/** How a process ended. One of the two is `null`. */
export interface ExitStatus {
  /** The status that it exited with. */
  code: number | null;
  /** The signal that ended it, such as `"SIGTERM"`. */
  signal: string | null;
}

/** A child process with all that it starts. `value` is the `ChildProcess`. */
export interface Subprocess extends AsyncLease<ChildProcess> {
  /** Resolves when the child itself has ended. It never rejects. Unread output can be read until the release. */
  readonly exited: Promise<ExitStatus>;
  /** Aborts when the child itself has ended, with a {@linkcode CommandError} that names the command and its status. */
  readonly signal: AbortSignal;
}

const OPTIONS = [
  "grace",
  "signal",
  "cwd",
  "env",
  "argv0",
  "stdio",
  "detached",
  "uid",
  "gid",
  "serialization",
  "shell",
  "windowsVerbatimArguments",
  "windowsHide",
  "timeout",
  "killSignal",
] as const;

const EMPTY_CHECK_INTERVAL = 1000;

/** What ends a group before its lease does, and by which signal. */
interface EarlyEnd {
  signal: AbortSignal | undefined;
  timeout: number;
  killSignal: NodeJS.Signals;
}

/** What messages call a child. */
interface Names {
  label: string;
  commandLine: string;
}

class Child extends AsyncLoan<ChildProcess> implements Subprocess {
  readonly exited: Promise<ExitStatus>;
  readonly signal: AbortSignal;

  constructor(group: ProcessGroup, guard: Guard, names: Names, early: EarlyEnd, trace: Trace | undefined) {
    const { label, commandLine } = names;
    const output = new UnreadOutput(group.child);
    warnOfFullPipe(group.child, label);
    let ending: Promise<void> | undefined;
    let stopChecking: Cancel = noop;
    let stopTimeout: Cancel = noop;
    let unsubscribe: Cancel = noop;
    const end = (signal: NodeJS.Signals) => {
      ending ??= group.end(label, signal).finally(() => {
        stopChecking();
        stopTimeout();
        unsubscribe();
        return guard.removed();
      });
      return ending;
    };
    super(group.child, label, () => end("SIGTERM").finally(() => output.discard()), trace);
    // A failure to end comes out of the release.
    const endEarly = () => void end(early.killSignal).catch(noop);
    // The watchdog must forget a group that has emptied by itself, before a stranger gets its number.
    const checkEmpty = () => {
      if (ending) return;
      if (group.isEmpty()) return endEarly();
      stopChecking = startRealBackgroundTimer(EMPTY_CHECK_INTERVAL, () => {
        if (!group.isEmpty()) output.discardIfFull();
        checkEmpty();
      });
    };
    this.exited = new Promise((resolve) => {
      group.child.once("exit", (code, signal) => {
        if (this.released) resolve({ code, signal });
        else output.keep().then(() => resolve({ code, signal }));
        checkEmpty();
      });
    });
    const exit = new AbortController();
    this.signal = exit.signal;
    this.exited.then((status) => exit.abort(new CommandError(commandLine, { ...status, stdout: "", stderr: "" })));
    stopTimeout = startRealBackgroundTimer(early.timeout, endEarly);
    unsubscribe = onAbort(early.signal, endEarly);
  }
}

function toSignalName(action: string, signal: string | number): NodeJS.Signals {
  const isMeant = (name: string) =>
    name === `${signal}`.toUpperCase() || Reflect.get(constants.signals, name) === signal;
  const name = Object.keys(constants.signals).find(isMeant);
  if (name === undefined) throw badOption(action, "killSignal", 'a signal, such as "SIGINT"', signal);
  return name as NodeJS.Signals;
}

/**
 * Starts a command in a process group of its own. The group is ended, by SIGTERM and
 * after `grace` by SIGKILL, when the lease ends, `signal` aborts, `timeout` passes or
 * this process dies.
 *
 * The child has no controlling terminal, so it cannot prompt through `/dev/tty`, and
 * a process that leaves the group, as a daemon does, is out of reach.
 *
 * @example
 * ```ts
 * import { spawn } from "@leasehold/leasehold/system";
 * import { assertEquals } from "@std/assert";
 *
 * await using test = await spawn("test", ["-d", "/"], { stdio: "inherit" });
 * assertEquals(await test.exited, { code: 0, signal: null });
 * ```
 *
 * @param command The program, as a path or a name to look up in `PATH`.
 * @param options Those of `node:child_process`, and `grace`.
 * @returns A lease, once the child has started. Its `value` is the `ChildProcess`, `exited` gives the exit code,
 * and `signal` aborts when the child exits.
 * @throws The system's error, such as ENOENT, if the command cannot start.
 */
export async function spawn(
  command: string,
  args: readonly string[] = [],
  options: SpawnOptions = {},
): Promise<Subprocess> {
  warnOfOldRuntime();
  const label = `process ${show(checkString("spawn", "command", command))}`;
  const action = `spawn ${show(command)}`;
  if (!Array.isArray(args)) throw badOption(action, "args", "an array", args);
  const { grace = 5000, signal, timeout, killSignal, ...rest } = checkOptions(action, options);
  checkDuration(action, "grace", grace);
  checkDuration(action, "timeout", timeout ?? 0);
  // As in `node:child_process`, a timeout of 0 is none.
  const early = { signal, timeout: timeout || Infinity, killSignal: toSignalName(action, killSignal ?? "SIGTERM") };
  warnOfUnknown("spawn", options as SpawnOptions & NodeSpawnOptions, OPTIONS);
  if ((rest as NodeSpawnOptions).detached === false) {
    throw new TypeError(`Cannot ${action}: "detached" cannot be false, since the child must lead a process group`);
  }
  beginWait(action, { signal });
  const names = { label, commandLine: showCommandLine(command, args) };
  return await startChild({
    action,
    command,
    args,
    // On Windows, "detached" would open a console, and take the child out of the job that ends with this process.
    options: { ...rest, detached: process.platform !== "win32" },
    toLeftover: (child) => new ProcessGroup(child, grace),
    onStart: (group, guard) => new Child(group, guard, names, early, traceCall(label, undefined)),
  });
}
