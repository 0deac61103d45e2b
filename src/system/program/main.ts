import process from "node:process";
import { checkDuration, checkFunction, checkOptions } from "../../core/options/checks.ts";
import { setIdleWatcher, withUnfinishedCloses } from "../../core/close/unfinished_closes.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { CLOSE_TIMEOUT } from "./closing.ts";
import { onProcessEvent } from "../events.ts";
import { type MainContext, MainProgram } from "./main_program.ts";
import { warnOfOldRuntime } from "../old_runtimes.ts";
import { isBrokenPipe, onOutputError } from "./output.ts";
import { processShutdown, Shutdown } from "./shutdown.ts";
import { checkSignals } from "./signals.ts";
import { bunWatchFlag, warnOfHotReload } from "../watch_mode.ts";
import { isPromptAboutToFail } from "../workarounds/unanswered_prompt.ts";

export type { MainContext };

/** Options for {@linkcode main}. */
export interface MainOptions {
  /**
   * Milliseconds for the body to end once it is told to stop, again for `scope` to close, and once more for the steps
   * behind one that had to be forced. Default: 10,000.
   */
  timeout?: number | undefined;
  /** The signals that stop the program. Default: SIGINT, SIGTERM, and SIGHUP unless it is handled or ignored. */
  signals?: readonly string[] | undefined;
}

/**
 * Runs a program with a graceful shutdown, and then ends the process. A signal such as Ctrl-C, an uncaught error or a
 * closed stdout aborts `signal`, so that `body` can unwind its `using` blocks. Then `scope` closes, and the output is
 * flushed.
 *
 * The exit code is the number that `body` returned, or 1 after an error, which is printed. Otherwise, if a signal came,
 * the process ends by that signal. To exit with a child's status, return its `{ code, signal }`, or leave a
 * {@linkcode CommandError} uncaught.
 *
 * @example
 * ```ts
 * import { main, tempDir } from "@leasehold/leasehold/system";
 *
 * await main(async ({ run, scope }) => {
 *   scope.defer(() => console.log("Cleaned up"));
 *   await using folder = await tempDir();
 *   await run("echo", ["Building"], { cwd: folder.value });
 * });
 * ```
 *
 * ```text
 * Output:
 * Building
 * Cleaned up
 * ```
 *
 * @param body The program. It should end soon after its `signal` aborts.
 * @returns A promise that never resolves. It rejects only for bad arguments, or if `main` has been called already.
 */
export async function main(body: (context: MainContext) => unknown, options: MainOptions = {}): Promise<never> {
  warnOfOldRuntime();
  const action = "run main";
  checkFunction(action, "body", body);
  const { timeout = CLOSE_TIMEOUT, signals } = checkOptions(action, options);
  warnOfUnknown(action, options, ["timeout", "signals"]);
  const program = new MainProgram(checkDuration(action, "timeout", timeout), checkSignals(action, signals));
  const shutdown = processShutdown();
  if (bunWatchFlag() === "--hot") {
    warnOfHotReload("main cannot be reloaded, so its old code runs on after a save");
    if (shutdown.hasProgram) return new Promise(() => {});
  }
  shutdown.run(program);
  onOutputError((error) => {
    // A terminal that has been closed gives EIO.
    if (!isBrokenPipe(error) && Object(error).code !== "EIO") return shutdown.crashed(error);
    program.loseReader();
    shutdown.begin();
  });
  const { keepAlive } = program;
  // The shutdown of another copy may take "beforeExit" for the end of the body.
  if (shutdown instanceof Shutdown) setIdleWatcher((report) => keepAlive.watchForIdle(report));
  else keepAlive.start();
  const stopListening = onProcessEvent("beforeExit", () => {
    // The body may be waiting for a signal, and the event came only because a close is being watched.
    if (keepAlive.isWanted) return;
    // The prompt's own failure lets the body unwind.
    if (isPromptAboutToFail()) return;
    stopListening();
    // Out of work, a body may still be woken by an unreferenced timer or a signal. Only input can be known not to come.
    if (!process.stdin.readableEnded) return keepAlive.start();
    program.abandonBody();
    const heading = "Cannot finish main: it is still waiting, with nothing to do, and stdin has ended";
    shutdown.crashed(new Error(withUnfinishedCloses(heading)));
  });
  await program.start(body);
  shutdown.begin();
  return new Promise(() => {});
}
