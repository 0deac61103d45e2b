import process from "node:process";
import { cleanupStackOf, Scope } from "../../cleanup/scope.ts";
import { isForcedStep } from "../../cleanup/step.ts";
import { flattenErrors } from "../../core/aggregate.ts";
import { markCancellation } from "../../core/abort/cancellation.ts";
import { promised } from "../../core/callbacks.ts";
import { checkNumber } from "../../core/options/checks.ts";
import { fieldOf } from "../../core/thrown.ts";
import { type Cancel, startTimer } from "../../core/time/timer.ts";
import { withUnfinishedCloses } from "../../core/close/unfinished_closes.ts";
import { failureStatus, onlyFailedCommand, statusOfChild, wasStopped } from "./child_outcome.ts";
import { runAsCleanup, setMainSignal } from "./cleanup_context.ts";
import { closeNow, endsInTime, scopeEndsInTime } from "./closing.ts";
import { KeepAlive } from "./keep_alive.ts";
import { isBrokenPipe } from "./output.ts";
import { printError } from "./print_error.ts";
import { isCommandError } from "../run/command_error.ts";
import { type run, runUnlessStopping } from "../run/run.ts";
import type { Ending, Program } from "./hooks.ts";
import { hearPendingSignals } from "./signals.ts";
import { announceStop, stopNoticeFor } from "./stop_notice.ts";
import { isCtrlCAtPrompt } from "../workarounds/unanswered_prompt.ts";

/** What the body of {@linkcode main} is given. */
export interface MainContext {
  /** Aborts on a signal, an uncaught error, or a closed stdout, as in `script | head`. */
  signal: AbortSignal;
  /** Resolves when `signal` aborts. A server waits for this. */
  stopped: Promise<void>;
  /** Closes after the body, even one that does not end in time. */
  scope: Scope;
  /**
   * Like the imported {@linkcode run}, but once `signal` has aborted it starts nothing: it names the command on stderr,
   * and rejects with the signal's reason. A command with `cleanup: true`, or one that a step of `scope` starts, still runs.
   */
  run: typeof run;
}

const NOTICE_DELAY = 1000;
/** What a shell shows for a command that lost its reader: 128 + SIGPIPE. */
const READER_LEFT = 141;

/** Runs the body of `main`, closes its scope, and decides how the process ends. */
export class MainProgram implements Program {
  readonly signals: readonly string[] | undefined;
  readonly announcesStop = true;
  readonly keepAlive: KeepAlive = new KeepAlive();
  readonly #timeout: number;
  readonly #controller = new AbortController();
  readonly #scope = new Scope({ name: "main" });
  #body: Promise<void> | undefined;
  #hasBodyEnded = false;
  #bodyTookSignal = false;
  #waitingFor = "main to end";
  #stopping = false;
  #cancelNotice: Cancel | undefined;
  /** The first signal that told it to stop. */
  #stopSignal: string | undefined;
  #readerLeft = false;
  /** The number that the body returned. */
  #returned: number | undefined;
  /** The status of the child whose result the body returned. */
  #childStatus: number | undefined;
  /** The status by the first error that was printed. */
  #failure: number | undefined;
  #scopeFailed = false;

  constructor(timeout: number, signals: readonly string[] | undefined) {
    this.#timeout = timeout;
    this.signals = signals;
    cleanupStackOf(this.#scope).supervise(runAsCleanup);
  }

  get ignoresStop(): boolean {
    return !this.#bodyTookSignal;
  }

  /** Resolves when the body has ended, however it did. */
  start(body: (context: MainContext) => unknown): Promise<void> {
    setMainSignal(this.#controller.signal);
    this.#body = this.#run(body);
    return this.#body;
  }

  stop(why: string): void {
    const notice = stopNoticeFor(why);
    this.#stopSignal ??= notice.signal;
    if (this.#stopping) return;
    this.#stopping = true;
    this.#cancelNotice = startTimer(NOTICE_DELAY, () => {
      const heading = `Stopping after ${why}: waiting for ${this.#waitingFor}. Another Ctrl-C ends it at once.`;
      console.error(withUnfinishedCloses(heading));
    });
    announceStop(notice);
    this.#controller.abort(markCancellation(notice.reason));
  }

  loseReader(): void {
    this.#readerLeft = true;
    this.stop("a broken pipe");
  }

  abandonBody(): void {
    this.#body = undefined;
  }

  isEcho(error: unknown): boolean {
    return this.#stopping && flattenErrors(error).every((leaf) => this.#comesFromStop(leaf));
  }

  statusAfter(error: unknown): number {
    return isCommandError(error) ? failureStatus(error.status) : 1;
  }

  async close(): Promise<boolean> {
    this.keepAlive.start();
    const unwound = await endsInTime("end main", this.#body, this.#timeout);
    this.#waitingFor = "its scope to close";
    const closing = this.#scope.close().catch(async (error) => {
      // Running out of time is no error of the program's, and leaves a signal to decide how it ends.
      if (flattenErrors(error).every(isForcedStep)) return printError(error);
      await this.#report(error);
      this.#scopeFailed = !this.isEcho(error);
    });
    const closed = await scopeEndsInTime("close the scope of main", this.#scope, closing, this.#timeout);
    this.#waitingFor = "the rest of the cleanup";
    return unwound && closed;
  }

  closeNow(unfinished: string[] = []): boolean {
    let clean = !this.#scopeFailed;
    if (!this.#hasBodyEnded) unfinished.push("the body of main");
    const steps = closeNow(this.#scope, "the scope of main", (error) => {
      printError(error);
      clean = false;
    });
    unfinished.push(...steps);
    return clean;
  }

  // Half of the scope must not be closed under a body that a real SIGTERM would let finish.
  closeBeforeRestart(unfinished: string[]): void {
    unfinished.push("the scope of main");
  }

  finish(): void {
    this.#cancelNotice?.();
  }

  outcome({ signal = this.#stopSignal, crashStatus }: Ending, clean: boolean): number | string {
    if (crashStatus !== undefined) return crashStatus;
    if (this.#failure !== undefined) return this.#returned || this.#childStatus || this.#failure;
    if (this.#returned === undefined && signal !== undefined) return signal;
    const status = this.#returned ?? this.#statusIfNoneReturned();
    return status || (clean ? 0 : 1);
  }

  #statusIfNoneReturned(): number {
    if (this.#readerLeft) return READER_LEFT;
    return this.#childStatus || Number(process.exitCode ?? 0);
  }

  async #run(body: (context: MainContext) => unknown): Promise<void> {
    try {
      const result = await promised(() => body(this.#makeContext())).finally(() => {
        this.#hasBodyEnded = true;
      });
      if (typeof result === "number") await this.#acceptStatus(result);
      else this.#childStatus = statusOfChild(result);
    } catch (error) {
      await this.#report(onlyFailedCommand(error) ?? error);
    }
  }

  #makeContext(): MainContext {
    const { signal } = this.#controller;
    const stopped = new Promise<void>((resolve) => signal.addEventListener("abort", () => resolve()));
    // Signal listeners keep no process alive, and a body that takes either of these may be waiting for nothing else.
    const take = <T>(value: T): T => {
      this.#bodyTookSignal = true;
      this.keepAlive.start();
      return value;
    };
    return {
      get signal() {
        return take(signal);
      },
      get stopped() {
        return take(stopped);
      },
      scope: this.#scope,
      run: (command, args, options) => runUnlessStopping(signal, command, args, options),
    };
  }

  /** A status overrides a signal, but not one that came while the body was blocked, and that it could not know of. */
  async #acceptStatus(status: number): Promise<void> {
    // The system keeps eight bits, so 256 would read as success.
    checkNumber("end main", "status", status, "an integer from 0 to 255", (n) => n === (n & 255));
    const knownSignal = this.#stopSignal;
    await hearPendingSignals();
    if (this.#stopSignal === knownSignal) this.#returned = status;
  }

  /** Prints an error and fails the program, unless the error comes only from being told to stop. */
  async #report(error: unknown): Promise<void> {
    // An error can arrive before its cause: a child's death before the Ctrl-C that reached us both, or a write's failure
    // before the stream's event, which tells that it was stdout.
    await hearPendingSignals();
    if (flattenErrors(error).some(isCtrlCAtPrompt)) this.stop("SIGINT");
    if (this.isEcho(error)) return;
    printError(error);
    this.#failure ??= this.statusAfter(error);
  }

  #comesFromStop(error: unknown): boolean {
    if (fieldOf(error, "name") === "AbortError") return true;
    if (this.#readerLeft && isBrokenPipe(error)) return true;
    return wasStopped(error, this.#stopSignal);
  }
}
