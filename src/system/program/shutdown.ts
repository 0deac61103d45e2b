import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { now } from "../../core/time/clock.ts";
import { type Cancel, startTimer } from "../../core/time/timer.ts";
import { sleepInRealTime } from "../real_time.ts";
import { onCrash } from "./crashes.ts";
import { onProcessEvent } from "../events.ts";
import { failExit, onExit } from "../exit.ts";
import type { Ending, Hook, Program } from "./hooks.ts";
import { FLUSH_TIMEOUT, flushOutput, ignoreOutputErrors } from "./output.ts";
import { printError } from "./print_error.ts";
import { exitBySignal, firstOnSignal, hearPendingSignals, onHangUp, statusOf } from "./signals.ts";
import { announceStop, stopNoticeFor } from "./stop_notice.ts";
import { bunRestartSignal, bunWatchFlag } from "../watch_mode.ts";
import { awaitDenoRestart } from "../workarounds/deno_restart.ts";
import { failUnansweredPrompts, isCtrlCAtPrompt } from "../workarounds/unanswered_prompt.ts";

// `npm run` forwards the Ctrl-C that the terminal also sends, so one press arrives twice.
const SAME_PRESS_WINDOW = 1000;
const MAX_CRASHES_PRINTED = 10;

/** Hears how the process is ending, closes the hooks, and ends it. */
export class Shutdown {
  readonly #hooks: Hook[] = [];
  /** How to stop listening, by the names in `#wantedListeners`. */
  readonly #listeners = new Map<string, Cancel>();
  readonly #ending: Ending = {};
  readonly #crashes: unknown[] = [];
  #program: Program | undefined;
  /** The status by the first cause, for a process without `main`. */
  #status: number | undefined;
  #firstSignalAt: number | undefined;
  #onNextSignal: (() => void) | undefined;
  #closing = false;
  /** Whether a handler of uncaught errors has called `process.exit()`. */
  #wasExitAsked = false;
  /** Set once this is ending the process itself. */
  #isExiting = false;
  #hookBeingClosed: Hook | undefined;

  get hasProgram(): boolean {
    return this.#program !== undefined;
  }

  add(hook: Hook): Cancel {
    this.#hooks.push(hook);
    this.#updateListeners();
    return () => {
      const index = this.#hooks.indexOf(hook);
      if (index >= 0) this.#hooks.splice(index, 1);
      this.#updateListeners();
    };
  }

  run(program: Program): void {
    if (this.#program) throw new Error("Cannot run main: it is already running, and a process has only one");
    if (this.#closing) throw new Error("Cannot run main: the process is already ending");
    this.#program = program;
    this.#updateListeners();
  }

  crashed(error: unknown): void {
    if (this.#program?.isEcho(error)) return;
    if (isCtrlCAtPrompt(error)) return this.#onSignal("SIGINT");
    ignoreOutputErrors();
    if (this.#crashes.length < MAX_CRASHES_PRINTED) {
      // A worker's first error goes to its parent.
      const goesToParent = !isMainThread && this.#crashes.length === 0;
      this.#crashes.push(error);
      if (!goesToParent) printError(error);
    }
    this.#fail(this.#program?.statusAfter?.(error) ?? 1);
  }

  /** Starts closing, unless that has begun. */
  async begin(): Promise<void> {
    if (this.#closing) return;
    this.#closing = true;
    const programClosed = await this.#program?.close() ?? true;
    const hooksClosed = await this.#closeHooks();
    const clean = programClosed && hooksClosed;
    if (clean && this.#status === undefined && !this.#program) {
      // The process had only run out of work, and is left to end by itself.
      this.#closing = false;
      return this.#updateListeners();
    }
    await Promise.race([flushOutput(), this.#flushDeadline()]);
    if (!isMainThread && this.#crashes.length > 0) return this.#passToParent(this.#crashes[0]);
    // With no `main`, no signal and no crash, it is a hook that has failed.
    const outcome = this.#program?.outcome(this.#ending, clean) ?? this.#status ?? (Number(process.exitCode) || 1);
    if (this.#shouldWaitForSave(outcome)) return this.#startOver();
    if (this.#ending.signal === "SIGTERM") await awaitDenoRestart(now() - this.#firstSignalAt!);
    this.#exit(outcome);
  }

  /** An exit would end Bun's watcher too, so it is kept for the endings at which a plain program's watcher ends. */
  #shouldWaitForSave(outcome: number | string): boolean {
    const flag = bunWatchFlag();
    // Bun reloads nothing under a top-level `await main(...)`.
    if (flag === undefined || (flag === "--hot" && this.#program)) return false;
    const wasToldToEnd = this.#ending.signal !== undefined || typeof outcome === "string" || this.#wasExitAsked;
    return !wasToldToEnd && outcome !== statusOf("SIGPIPE");
  }

  /** Forgets this ending, since `bun --hot` runs the next load in the same process. */
  #startOver(): void {
    this.#program?.finish?.();
    this.#program = undefined;
    this.#status = undefined;
    this.#crashes.length = 0;
    delete this.#ending.crashStatus;
    this.#closing = false;
    this.#updateListeners();
  }

  /** Bun replaces the process as soon as the listeners of this signal return, unless the signal was a real one. */
  #beforeBunRestarts(): void {
    const unfinished: string[] = [];
    const hooks = [this.#program, this.#hookBeingClosed, ...[...this.#hooks].reverse()];
    for (const hook of hooks) hook?.closeBeforeRestart?.(unfinished);
    if (unfinished.length === 0) return;
    const problem = "bun --watch restarts without waiting for asynchronous cleanup";
    console.warn(`leasehold: ${problem}. A save does not close: ${unfinished.join(", ")}`);
  }

  /** Closes the hooks, newest first, and gives whether all went well. */
  async #closeHooks(): Promise<boolean> {
    let clean = true;
    do {
      this.#hookBeingClosed = this.#hooks.pop();
      const closed = await this.#hookBeingClosed?.close() ?? true;
      this.#hookBeingClosed = undefined;
      clean &&= closed;
      // A signal that came during the last close still decides the status.
      if (this.#hooks.length === 0) await hearPendingSignals();
    } while (this.#hooks.length > 0);
    return clean;
  }

  #onExitAsked(status: number): void {
    this.#wasExitAsked = true;
    this.#fail(status);
  }

  #fail(status: number): void {
    this.#ending.crashStatus ??= status;
    this.#stop(status, "an uncaught error");
  }

  #stop(status: number, why: string): void {
    const isFirst = this.#status === undefined;
    this.#status ??= status;
    if (isFirst && !this.#program?.announcesStop) announceStop(stopNoticeFor(why));
    this.#program?.stop(why);
    this.begin();
  }

  #onSignal(signal: string): void {
    ignoreOutputErrors();
    this.#ending.signal ??= signal;
    this.#firstSignalAt ??= now();
    this.#onNextSignal?.();
    if (now() - this.#firstSignalAt < SAME_PRESS_WINDOW) return this.#stop(statusOf(signal), signal);
    console.error(`Exiting on a second ${signal}, before the cleanup has finished`);
    this.#stopListening("exit");
    this.#exit(this.#program ? signal : this.#status!);
  }

  #onUnansweredPrompt(error: Error): void {
    if (this.#program?.ignoresStop) this.#program.abandonBody?.();
    this.crashed(error);
  }

  // `main` waits for a slow reader until a signal says that somebody is waiting for the end.
  async #flushDeadline(): Promise<void> {
    if (this.#program && !this.#ending.signal) {
      await new Promise<void>((resolve) => {
        this.#onNextSignal = resolve;
      });
    }
    await sleepInRealTime(FLUSH_TIMEOUT);
  }

  #exit(outcome: number | string): never {
    this.#isExiting = true;
    // Or this exit could be taken for a crash handler's, and held back.
    this.#stopListening("crash");
    return typeof outcome === "string" ? exitBySignal(outcome) : process.exit(outcome);
  }

  /** Throws where nothing catches it, which is how a worker's parent gets an `error` event. */
  #passToParent(error: unknown): void {
    for (const stop of this.#listeners.values()) stop();
    startTimer(0, () => {
      throw error;
    });
  }

  #closeNow(): void {
    const unfinished: string[] = [];
    const results = [this.#program?.closeNow(unfinished), this.#hookBeingClosed?.closeRestNow?.(unfinished)];
    for (const hook of this.#hooks.splice(0).reverse()) results.push(hook.closeNow(unfinished));
    if (this.#ending.signal && !this.#isExiting && unfinished.length > 0) {
      console.error(`Other code or a watcher cut the cleanup short. These did not finish: ${unfinished.join(", ")}`);
    }
    if (results.some((clean) => clean === false)) failExit();
  }

  #stopListening(name: string): void {
    const stop = this.#listeners.get(name);
    this.#listeners.delete(name);
    stop?.();
  }

  #updateListeners(): void {
    // Without its listener, a Ctrl-C that arrives twice would kill the cleanup.
    if (this.#closing) return;
    const wanted = this.#wantedListeners();
    for (const [name, listen] of wanted) {
      if (!this.#listeners.has(name)) this.#listeners.set(name, listen());
    }
    for (const name of this.#listeners.keys()) {
      if (!wanted.has(name)) this.#stopListening(name);
    }
  }

  /** What the hooks need to hear of, each with the function that starts listening for it. */
  #wantedListeners(): Map<string, () => Cancel> {
    const hooks = this.#program ? [this.#program, ...this.#hooks] : this.#hooks;
    const wanted = new Map<string, () => Cancel>();
    if (hooks.length === 0) return wanted;
    wanted.set(
      "crash",
      () => onCrash({ crashed: (e) => this.crashed(e), exitAsked: (code) => this.#onExitAsked(code) }),
    );
    wanted.set("exit", () => onExit(() => this.#closeNow()));
    if (!this.#program) wanted.set("beforeExit", () => onProcessEvent("beforeExit", () => this.begin()));
    // Signals and the terminal are the main thread's business.
    if (!isMainThread) return wanted;
    wanted.set("prompts", () =>
      failUnansweredPrompts({
        needsAnswer: () => this.#program?.ignoresStop ?? false,
        unanswered: (error) => this.#onUnansweredPrompt(error),
      }));
    const signals = hooks.flatMap(({ signals }) => signals ?? ["SIGINT", "SIGTERM"]);
    if (hooks.some(({ signals }) => !signals) && !signals.includes("SIGHUP")) {
      wanted.set("hang-up", () => onHangUp(() => this.#onSignal("SIGHUP")));
    }
    // First, since another listener may call `process.exit()`, and what that cuts short is to be reported.
    for (const signal of signals) wanted.set(signal, () => firstOnSignal(signal, () => this.#onSignal(signal)));
    const restartSignal = bunRestartSignal();
    // A listener would keep SIGTERM from ending a program that has left it out of its `signals`.
    if (restartSignal && (restartSignal !== "SIGTERM" || signals.includes(restartSignal))) {
      wanted.set("restart", () => onProcessEvent(restartSignal, () => this.#beforeBunRestarts()));
    }
    return wanted;
  }
}

/**
 * The one of this process. Copies of the package share it, or the first to finish would exit under the others. So
 * `Hook`, `Program` and the public methods of `Shutdown` must go on working between releases, and a
 * member that not every release has is optional.
 */
export function processShutdown(): Shutdown {
  const shared = globalThis as unknown as Record<symbol, Shutdown | undefined>;
  const key = Symbol.for("leasehold.shutdown");
  shared[key] ??= new Shutdown();
  return shared[key];
}
