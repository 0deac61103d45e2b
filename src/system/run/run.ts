import { onAbort } from "../../core/abort/abort.ts";
import { noop } from "../../core/callbacks.ts";
import { checkOptions, checkString } from "../../core/options/checks.ts";
import { timeoutError } from "../../core/abort/race.ts";
import { show } from "../../core/text.ts";
import { startRealTimer } from "../real_time.ts";
import { warnOfOldRuntime } from "../old_runtimes.ts";
import { currentCleanup, mainSignal } from "../program/cleanup_context.ts";
import { hearPendingSignals } from "../program/signals.ts";
import { onStop } from "../program/stop_notice.ts";
import { Command } from "./command.ts";
import { CommandError, type RunResult } from "./command_error.ts";
import { invocationOf, showCommandLine } from "./command_line.ts";
import { checkArguments, checkRunOptions, type RunOptions } from "./options.ts";
import { reportIfCutShort, skip, warnOfLateStart } from "./stopping.ts";
import { hasTerminal } from "./terminal.ts";

/**
 * Runs one command to its end, as a line of a shell script does. The command inherits stdin, stdout and stderr and
 * keeps the terminal, so prompts, Ctrl-C and Ctrl-Z work. If {@linkcode main} is told to stop meanwhile, the command is
 * ended and `run` rejects, whatever its exit code. What the command leaves running in the background is ended too,
 * unless `leftovers` is `"keep"`.
 *
 * Inside `main`, use the `run` that it hands out. This one still starts a command after Ctrl-C, with a warning.
 *
 * @example
 * ```ts
 * import { run } from "@leasehold/leasehold/system";
 * import { assertEquals } from "@std/assert";
 *
 * const { stdout } = await run("sort", [], { input: "pear\napple\n", capture: true });
 * assertEquals(stdout, "apple\npear\n");
 * ```
 *
 * @param command The program, as a path or a name to look up in `PATH`.
 * @param args Its arguments. They reach it as they are, and no shell interprets them. For a batch file on
 * Windows they are quoted, and one that quotes cannot protect is refused.
 * @returns How the command ended, and with `capture`, what it printed.
 * @throws {CommandError} If it exits with a code other than 0, or is ended by a signal, unless `check` is `false`.
 * @throws {TimeoutError} If it has not ended within `timeout`.
 */
export function run(command: string, args: readonly string[] = [], options: RunOptions = {}): Promise<RunResult> {
  return runUnlessStopping(undefined, command, args, options);
}

/** `run`, which starts only cleanup once `stopping` has aborted. */
export async function runUnlessStopping(
  stopping: AbortSignal | undefined,
  command: string,
  args: readonly string[] = [],
  options: RunOptions = {},
): Promise<RunResult> {
  const action = `run ${show(checkString("run", "command", command))}`;
  warnOfOldRuntime();
  const words = checkArguments(action, args);
  const commandLine = showCommandLine(command, words);
  const step = currentCleanup();
  const isCleanup = step !== undefined || checkOptions(action, options).cleanup === true;
  const gate = isCleanup ? undefined : stopping;
  if (gate?.aborted) return await skip(gate, commandLine);
  const settings = checkRunOptions(action, options);
  const invocation = invocationOf(action, command, words, settings);
  const { signal, timeout } = settings;
  if (timeout === 0) throw timeoutError(action, timeout);
  if (!isCleanup && mainSignal()?.aborted) warnOfLateStart(commandLine);

  const running = new Command(action, invocation, settings);
  const subscriptions = [
    isCleanup ? noop : onStop((notice) => running.interrupt(notice.reason, notice.signal)),
    onAbort(signal, (reason) => running.interrupt(reason)),
    startRealTimer(timeout, () => running.interrupt(timeoutError(action, timeout))),
  ];
  try {
    // A Ctrl-C or SIGTERM during synchronous work, such as `confirm()`, has not been heard yet, and a command that follows
    // a signal must not start. In a terminal, `runToEnd` waits for that in any case.
    if (!hasTerminal() && (signal !== undefined || gate !== undefined)) await hearPendingSignals();
    const result = await running.runToEnd();
    // A terminal sends Ctrl-C to the command and to us, and its exit may be heard first.
    if (hasTerminal()) await hearPendingSignals();
    running.throwIfInterrupted();
    if (isCleanup && mainSignal()?.aborted) reportIfCutShort(result, step, commandLine);
    if (settings.check && result.code !== 0) throw new CommandError(commandLine, result);
    return result;
  } catch (error) {
    if (!running.hasStarted && gate?.aborted) return await skip(gate, commandLine);
    throw error;
  } finally {
    for (const cancel of subscriptions) cancel();
  }
}
