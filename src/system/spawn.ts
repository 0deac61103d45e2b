/** @ts-ignore: the declarations must also load in a project without Node's types. */
import type { ChildProcess, SpawnOptions as NodeSpawnOptions } from "node:child_process";
import process from "node:process";
import { onAbort } from "../core/abort.ts";
import { noop } from "../core/callbacks.ts";
import { badOption, beginWait, checkDuration, checkOptions, checkString } from "../core/checks.ts";
import { type Trace, traceCall } from "../core/leaks.ts";
import { show } from "../core/text.ts";
import { type Cancel, startBackgroundTimer } from "../core/timer.ts";
import { warnOfUnknown } from "../core/unknown_options.ts";
import { type AsyncLease, AsyncLoan } from "./async_lease.ts";
import { ProcessGroup } from "./process_group.ts";
import { startChild } from "./start_child.ts";
import type { Guard } from "./watchdog.ts";

/** Options for {@linkcode spawn}: those of `node:child_process`, and `grace`. */
export interface SpawnOptions extends Omit<NodeSpawnOptions, "detached" | "signal"> {
  /** Milliseconds between SIGTERM and SIGKILL. Default: 5,000. */
  grace?: number;
  /** Ends the process group when it aborts. */
  signal?: AbortSignal;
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
  /** Resolves when the child itself has ended. It never rejects. */
  readonly exited: Promise<ExitStatus>;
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

class Child extends AsyncLoan<ChildProcess> implements Subprocess {
  readonly exited: Promise<ExitStatus>;

  constructor(group: ProcessGroup, guard: Guard, label: string, signal: AbortSignal | undefined, trace?: Trace) {
    let ending: Promise<void> | undefined;
    let stopChecking: Cancel = noop;
    let unsubscribe: Cancel = noop;
    const end = () =>
      ending ??= group.end(label).finally(() => {
        stopChecking();
        unsubscribe();
        return guard.removed();
      });
    super(group.child, label, end, trace);
    // A failure to end comes out of the release.
    const endEarly = () => void end().catch(noop);
    // The watchdog must forget a group that has emptied by itself, before a stranger gets its number.
    const checkEmpty = () => {
      if (!group.isRunning()) endEarly();
      else if (!ending) stopChecking = startBackgroundTimer(EMPTY_CHECK_INTERVAL, checkEmpty);
    };
    this.exited = new Promise((resolve) => group.child.once("exit", (code, signal) => resolve({ code, signal })));
    this.exited.then(checkEmpty);
    unsubscribe = onAbort(signal, endEarly);
  }
}

/**
 * Starts a command in a process group of its own. The group is ended, by SIGTERM and
 * after `grace` by SIGKILL, when the lease ends, `signal` aborts or this process
 * dies. Rejects with the system's error if the command cannot start.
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
 */
export async function spawn(
  command: string,
  args: readonly string[] = [],
  options: SpawnOptions = {},
): Promise<Subprocess> {
  const label = `process ${show(checkString("spawn", "command", command))}`;
  const action = `spawn ${show(command)}`;
  if (!Array.isArray(args)) throw badOption(action, "args", "an array", args);
  const { grace = 5000, signal, ...rest } = checkOptions(action, options);
  checkDuration(action, "grace", grace);
  warnOfUnknown("spawn", options as SpawnOptions & NodeSpawnOptions, OPTIONS);
  if ((rest as NodeSpawnOptions).detached === false) {
    throw new TypeError(`Cannot ${action}: "detached" cannot be false, since the child must lead a process group`);
  }
  beginWait(action, { signal });
  return await startChild({
    action,
    command,
    args,
    // On Windows, "detached" would open a console, and take the child out of the job that ends with this process.
    options: { ...rest, detached: process.platform !== "win32" },
    toLeftover: (child) => new ProcessGroup(child, grace),
    onStart: (group, guard) => new Child(group, guard, label, signal, traceCall(label, undefined)),
  });
}
