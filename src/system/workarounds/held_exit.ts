// On every runtime (Deno 2.9, Bun 1.5, Node 24), `process.exit()` leaves no time for asynchronous cleanup, and handlers
// of "uncaughtException" call it as a rule. So it is replaced for a while after a crash.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";
import { noop } from "../../core/callbacks.ts";
import { fieldOf } from "../../core/thrown.ts";
import { type Cancel, startBackgroundTimer } from "../../core/time/timer.ts";
import { cancelAll } from "../events.ts";
import { patch } from "./patch.ts";

/** How long a handler has to ask for an exit. Error trackers take a few seconds to send their report. */
const HOLD_TIME = 10_000;

/** Thrown by `process.exit()` in a handler, so that the code after that call does not run. */
class ExitRequested extends Error {
  override readonly name = "ExitRequested";

  constructor() {
    super("process.exit() was called, and the process will exit after its cleanup");
  }
}

/** Unlike a bare `instanceof`, it does not throw for a revoked `Proxy`. */
export function isExitRequest(thrown: unknown): boolean {
  return fieldOf(thrown, "constructor") === ExitRequested;
}

/** Turns `process.exit()`, in the handlers of a crash and in the work that they start, into a request. */
export class HeldExit {
  readonly #caller = new AsyncLocalStorage<"handler" | "cleanup">();
  readonly #onRequest: (status: number) => void;
  #release: Cancel = noop;
  #firstStatus: number | undefined;
  #handlersAreRunning = false;
  /** An `async` handler turns `ExitRequested` into a rejection, and a listener for those may call exit in its turn. */
  #justThrew = false;

  constructor(onRequest: (status: number) => void) {
    this.#onRequest = onRequest;
  }

  /** Calls the handlers, and holds back their exits from now on. */
  during(callHandlers: () => void): void {
    this.release();
    const restore = patch(process, "exit", (exit, args) => this.#exit(exit, args));
    this.#release = cancelAll(restore, startBackgroundTimer(HOLD_TIME, restore));
    this.#handlersAreRunning = true;
    try {
      this.#caller.run("handler", callHandlers);
    } finally {
      this.#handlersAreRunning = false;
    }
  }

  /** Puts the real `process.exit` back. */
  release(): void {
    this.#release();
  }

  #exit(realExit: (...args: unknown[]) => unknown, args: unknown[]): void {
    const caller = this.#caller.getStore();
    const isHeld = caller === "handler" || (caller === undefined && this.#justThrew);
    if (!isHeld) {
      realExit(...this.#firstStatus === undefined ? args : [this.#firstStatus]);
      return;
    }
    const status = this.#firstStatus ?? Number(args[0] ?? process.exitCode ?? 0);
    this.#firstStatus = status;
    this.#caller.run("cleanup", () => this.#onRequest(status));
    // Later on there would be nobody to catch it, so the call returns.
    if (!this.#handlersAreRunning) return;
    this.#justThrew = true;
    startBackgroundTimer(0, () => {
      this.#justThrew = false;
    });
    throw new ExitRequested();
  }
}
