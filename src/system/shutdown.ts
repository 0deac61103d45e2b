import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { now } from "../core/clock.ts";
import { sleep } from "../core/race.ts";
import { type Cancel, startTimer } from "../core/timer.ts";
import { onCrash } from "./crashes.ts";
import { failExit, onExit, onProcessEvent } from "./exit.ts";
import { flushOutput, ignoreOutputErrors } from "./output.ts";
import { printError } from "./print_error.ts";
import { exitBySignal, onHangUp, statusOf } from "./signals.ts";

/** Something to close before the process ends. Both methods print their own failures. */
export interface Hook {
  /** Left out, they are SIGINT, SIGTERM, and a SIGHUP that nobody else wants. */
  signals: readonly string[] | undefined;
  /** Gives whether all went well. */
  close(): Promise<boolean>;
  /** The same for a process that is exiting, and cannot wait. */
  closeNow(): boolean;
}

/** Why the process is ending. With nothing set, it has finished its work. */
export interface Ending {
  /** The first signal. */
  signal?: string;
  /** The status after an uncaught error: 1, or what a handler asked for. */
  crashStatus?: number;
}

/** The hook of `main`. It closes before the others, and decides how the process ends. */
export interface Program extends Hook {
  /** Tells it of a signal or a crash. */
  stop(why: string): void;
  /** Whether an error comes only from being told to stop. */
  isEcho(error: unknown): boolean;
  /** The status, or the signal to die by. */
  outcome(ending: Ending, clean: boolean): number | string;
}

// `npm run` forwards the Ctrl-C that the terminal also sends, so one press arrives twice.
const ECHO_WINDOW = 1000;
const FLUSH_TIMEOUT = 1000;
const MOST_CRASHES_PRINTED = 10;

/** Hears how the process is ending, closes the hooks, and ends it. */
export class Shutdown {
  readonly #hooks: Hook[] = [];
  readonly #listeners = new Map<string, Cancel>();
  readonly #ending: Ending = {};
  readonly #crashes: unknown[] = [];
  #program: Program | undefined;
  /** The status by the first cause, for a process without `main`. */
  #status: number | undefined;
  #signalledAt: number | undefined;
  #signalled: (() => void) | undefined;
  #closing = false;

  add(hook: Hook): Cancel {
    this.#hooks.push(hook);
    this.#updateListeners();
    return () => {
      if (this.#hooks.includes(hook)) this.#hooks.splice(this.#hooks.indexOf(hook), 1);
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
    ignoreOutputErrors();
    // A worker's first error goes to its parent.
    const goesToParent = !isMainThread && this.#crashes.length === 0;
    if (this.#crashes.length < MOST_CRASHES_PRINTED && this.#crashes.push(error) && !goesToParent) printError(error);
    this.#fail(1);
  }

  /** Starts closing, unless that has begun. */
  async begin(): Promise<void> {
    if (this.#closing) return;
    this.#closing = true;
    let clean = await this.#program?.close() ?? true;
    for (let hook; (hook = this.#hooks.pop());) clean = await hook.close() && clean;
    if (clean && this.#status === undefined && !this.#program) {
      this.#closing = false;
      return this.#updateListeners();
    }
    await Promise.race([flushOutput(), this.#flushDeadline()]);
    if (!isMainThread && this.#crashes.length > 0) return this.#passToParent(this.#crashes[0]);
    this.#exit(this.#program?.outcome(this.#ending, clean) ?? this.#status ?? (Number(process.exitCode) || 1));
  }

  #fail(status: number): void {
    this.#ending.crashStatus ??= status;
    this.#stop(status, "an uncaught error");
  }

  #stop(status: number, why: string): void {
    this.#status ??= status;
    this.#program?.stop(why);
    this.begin();
  }

  #onSignal(signal: string): void {
    ignoreOutputErrors();
    this.#ending.signal ??= signal;
    this.#signalled?.();
    if (now() - (this.#signalledAt ??= now()) < ECHO_WINDOW) return this.#stop(statusOf(signal), signal);
    console.error(`Exiting on a second ${signal}, before the cleanup has finished`);
    this.#listeners.get("exit")?.();
    this.#exit(this.#program ? signal : this.#status!);
  }

  // `main` waits for a slow reader until a signal says that somebody is waiting for the end.
  async #flushDeadline(): Promise<void> {
    if (this.#program && !this.#ending.signal) await new Promise<void>((resolve) => this.#signalled = resolve);
    await sleep(FLUSH_TIMEOUT);
  }

  #exit(outcome: number | string): never {
    // Or this exit could be taken for a crash handler's, and held back.
    this.#listeners.get("crash")?.();
    return typeof outcome === "string" ? exitBySignal(outcome) : process.exit(outcome);
  }

  #passToParent(error: unknown): void {
    for (const stop of this.#listeners.values()) stop();
    startTimer(0, () => {
      throw error;
    });
  }

  #closeNow(): void {
    const hooks = [...this.#program ? [this.#program] : [], ...this.#hooks.splice(0).reverse()];
    if (hooks.filter((hook) => !hook.closeNow()).length > 0) failExit();
  }

  #updateListeners(): void {
    // Without its listener, the echo of a Ctrl-C would kill the cleanup.
    if (this.#closing) return;
    const hooks = this.#program ? [this.#program, ...this.#hooks] : this.#hooks;
    const wanted = new Map<string, () => Cancel>();
    if (hooks.length > 0) {
      wanted.set("crash", () => onCrash({ crashed: (e) => this.crashed(e), exitAsked: (code) => this.#fail(code) }));
      wanted.set("exit", () => onExit(() => this.#closeNow()));
      wanted.set("beforeExit", () => onProcessEvent("beforeExit", () => this.begin()));
    }
    // Signals are the main thread's business.
    if (isMainThread) {
      const signals = hooks.flatMap(({ signals }) => signals ?? ["SIGINT", "SIGTERM"]);
      if (hooks.some(({ signals }) => !signals) && !signals.includes("SIGHUP")) {
        wanted.set("hang-up", () => onHangUp(() => this.#onSignal("SIGHUP")));
      }
      for (const signal of signals) wanted.set(signal, () => onProcessEvent(signal, () => this.#onSignal(signal)));
    }
    for (const [name, listen] of wanted) if (!this.#listeners.has(name)) this.#listeners.set(name, listen());
    for (const [name, stop] of this.#listeners) if (!wanted.has(name) && this.#listeners.delete(name)) stop();
  }
}

/**
 * The one of this process. Copies of the package share it, or the first to finish would exit under the others. So
 * `Hook`, `Program` and the public methods of `Shutdown` must go on working between releases.
 */
export function processShutdown(): Shutdown {
  const shared = globalThis as unknown as Record<symbol, Shutdown | undefined>;
  return shared[Symbol.for("leasehold.shutdown")] ??= new Shutdown();
}
