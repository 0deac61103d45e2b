import process from "node:process";
import { Scope } from "../cleanup/scope.ts";
import { flattenErrors } from "../core/aggregate.ts";
import { checkDuration, checkFunction, checkNumber, checkOptions } from "../core/checks.ts";
import { sleep } from "../core/race.ts";
import { startTimer } from "../core/timer.ts";
import { warnOfUnknown } from "../core/unknown_options.ts";
import { closeNow } from "./close_now.ts";
import { CLOSE_TIMEOUT, endsInTime, withUnfinishedCloses } from "./deadline.ts";
import { isBrokenPipe, onOutputError } from "./output.ts";
import { printError } from "./print_error.ts";
import { type Ending, processShutdown, type Program } from "./shutdown.ts";
import { checkSignals } from "./signals.ts";

/** Options for {@linkcode main}. */
export interface MainOptions {
  /** Milliseconds for the body to end once it is told to stop, and again for `scope` to close. Default: 10,000. */
  timeout?: number;
  /** The signals that stop the program. Default: SIGINT, SIGTERM, and SIGHUP unless it is handled or ignored. */
  signals?: readonly string[];
}

/** What the body of {@linkcode main} is given. */
export interface MainContext {
  /** Aborts on a signal, an uncaught error, or output that has lost its reader. */
  signal: AbortSignal;
  /** Resolves when `signal` aborts. A server waits for this. */
  stopped: Promise<void>;
  /** Closes after the body, even one that does not end in time. */
  scope: Scope;
}

const NOTICE_DELAY = 1000;
/** What a shell shows for a command that lost its reader: 128 + SIGPIPE. */
const READER_LEFT = 141;

class MainProgram implements Program {
  readonly signals: readonly string[] | undefined;
  readonly #timeout: number;
  readonly #controller = new AbortController();
  readonly #scope = new Scope({ name: "main" });
  #body: Promise<void> | undefined;
  #waitingFor = "main to end";
  #returned: number | undefined;
  #bodyFailed = false;
  #closeFailed = false;
  #readerLeft = false;

  constructor(timeout: number, signals: readonly string[] | undefined) {
    this.#timeout = timeout;
    this.signals = signals;
  }

  /** Resolves when the body has ended, however it did. */
  start(body: (context: MainContext) => unknown): Promise<void> {
    const { signal } = this.#controller;
    const stopped = new Promise<void>((resolve) => signal.addEventListener("abort", () => resolve()));
    return this.#body = (async () => {
      try {
        const result = await body({ signal, stopped, scope: this.#scope });
        if (typeof result === "number") this.#returned = checkStatus(result);
      } catch (error) {
        this.#bodyFailed = await this.#report(error);
      }
    })();
  }

  stop(why: string): void {
    if (this.#controller.signal.aborted) return;
    startTimer(NOTICE_DELAY, () => {
      const heading = `Stopping after ${why}: waiting for ${this.#waitingFor}. Another Ctrl-C ends it at once.`;
      console.error(withUnfinishedCloses(heading));
    });
    this.#controller.abort(new DOMException(`The program is stopping after ${why}`, "AbortError"));
  }

  loseReader(): void {
    this.#readerLeft = true;
    this.stop("a broken pipe");
  }

  isEcho(error: unknown): boolean {
    return this.#controller.signal.aborted &&
      flattenErrors(error).every((leaf) =>
        Object(leaf).name === "AbortError" || this.#readerLeft && isBrokenPipe(leaf)
      );
  }

  async close(): Promise<boolean> {
    const unwound = await endsInTime("end main", this.#body, this.#timeout);
    this.#waitingFor = "its scope to close";
    const closing = this.#scope.close().catch(async (error) => this.#closeFailed = await this.#report(error));
    const closed = await endsInTime("close the scope of main", closing, this.#timeout);
    this.#waitingFor = "the rest of the cleanup";
    return unwound && closed;
  }

  closeNow(): boolean {
    closeNow(this.#scope, (error) => {
      printError(error);
      this.#closeFailed = true;
    });
    return !this.#closeFailed;
  }

  outcome({ signal, crashStatus }: Ending, clean: boolean): number | string {
    if (crashStatus !== undefined) return crashStatus;
    if (this.#bodyFailed || this.#closeFailed) return this.#returned || 1;
    if (this.#returned === undefined && signal !== undefined) return signal;
    const status = this.#returned ?? (this.#readerLeft ? READER_LEFT : Number(process.exitCode ?? 0));
    return status || (clean ? 0 : 1);
  }

  /** Prints an error, unless it is an echo, and gives whether it did. */
  async #report(error: unknown): Promise<boolean> {
    // A write's own failure can come before the stream's event, which tells that it was standard output.
    if (flattenErrors(error).some(isBrokenPipe)) await sleep(0);
    if (this.isEcho(error)) return false;
    printError(error);
    return true;
  }
}

// The system keeps eight bits, so 256 would read as success.
function checkStatus(status: number): number {
  return checkNumber("end main", "status", status, "an integer from 0 to 255", (n) => n === (n & 255));
}

/**
 * Runs a program, and ends the process. A signal, an uncaught error or a closed
 * standard output aborts `signal`, so that `body` can unwind its `using` blocks. Then
 * `scope` closes, the output is flushed, and the process ends: with the number that
 * `body` returned, with 1 after an error, which is printed, or by the signal.
 *
 * The promise never resolves. It rejects only for bad arguments, or a second `main`.
 *
 * @example
 * ```ts ignore
 * import { main, spawn, tempDir } from "@leasehold/leasehold/system";
 *
 * await main(async ({ signal }) => {
 *   await using folder = await tempDir();
 *   await using build = await spawn("make", ["site"], { cwd: folder.value, stdio: "inherit", signal });
 *   return (await build.exited).code ?? 1;
 * });
 * ```
 */
export async function main(body: (context: MainContext) => unknown, options: MainOptions = {}): Promise<never> {
  const action = "run main";
  checkFunction(action, "body", body);
  const { timeout = CLOSE_TIMEOUT, signals } = checkOptions(action, options);
  warnOfUnknown(action, options, ["timeout", "signals"]);
  const program = new MainProgram(checkDuration(action, "timeout", timeout), checkSignals(action, signals));
  const shutdown = processShutdown();
  shutdown.run(program);
  onOutputError((error) => {
    // A terminal that has been closed gives EIO.
    if (!isBrokenPipe(error) && Object(error).code !== "EIO") return shutdown.crashed(error);
    program.loseReader();
    shutdown.begin();
  });
  // Signal listeners keep no process alive, and a body may be waiting for nothing else.
  startTimer(Number.MAX_SAFE_INTEGER, () => {});
  await program.start(body);
  shutdown.begin();
  return new Promise(() => {});
}
