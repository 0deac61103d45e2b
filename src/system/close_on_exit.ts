import { constants } from "node:os";
import process from "node:process";
import { type Closeable, closerOf } from "../cleanup/closeable.ts";
import { explain, flattenErrors } from "../core/aggregate.ts";
import { badOption, checkDuration, checkOptions, checkString } from "../core/checks.ts";
import { describeUnfinishedCloses } from "../core/drain.ts";
import { race, sleep } from "../core/race.ts";
import { show } from "../core/text.ts";
import { now } from "../core/timer.ts";

/** Options for {@linkcode closeOnExit}. */
export interface CloseOnExitOptions {
  /** Milliseconds this resource may take to close. Default: 10,000. */
  timeout?: number;
  /** The signals that end the process. Default: `["SIGINT", "SIGTERM"]`. */
  signals?: readonly string[];
  /** Names the resource if closing it fails. Default: its class or function name. */
  label?: string;
}

interface Hook extends Required<CloseOnExitOptions> {
  close(): unknown;
}

// `npm run` forwards the Ctrl-C that the terminal also sends, so one press arrives twice.
const ECHO_WINDOW = 1000;
const FLUSH_TIMEOUT = 1000;

const hooks: Hook[] = [];
const listeners = /* @__PURE__ */ new Map<string, (value: unknown) => void>();
let closing = false;
let firstSignalAt: number | undefined;
/** Set once the process must not go on after the cleanup. */
let status: number | undefined;

/**
 * Closes `resource` when the process ends: by a signal, an uncaught error, or by
 * running out of work. Several resources close newest first. Dispose the result
 * to take the resource off the list without closing it.
 *
 * The exit status is 128 plus the signal's number, 1 after an uncaught error, and
 * otherwise the program's own. A cleanup that fails or runs out of time is printed,
 * and turns a status of 0 into 1. Another signal, a second or more after the first,
 * exits at once. `process.exit()` and SIGKILL leave no time to close anything.
 *
 * @example
 * ```ts
 * import { Scope } from "@leasehold/leasehold";
 * import { closeOnExit } from "@leasehold/leasehold/system";
 *
 * await using app = new Scope();
 * using hook = closeOnExit(app, { timeout: 5000 });
 * ```
 */
export function closeOnExit(resource: Closeable, options: CloseOnExitOptions = {}): Disposable {
  const action = "close on exit";
  const { timeout = 10_000, signals = ["SIGINT", "SIGTERM"], label = show(resource) } = checkOptions(action, options);
  checkDuration(action, "timeout", timeout);
  checkString(action, "label", label);
  if (!Array.isArray(signals)) throw badOption(action, "signals", "an array", signals);
  for (const signal of signals) {
    if (!Object.hasOwn(constants.signals, signal) || signal === "SIGKILL" || signal === "SIGSTOP") {
      throw badOption(action, "signals", "names of signals that can be caught", signal, "string");
    }
  }
  const hook: Hook = { close: closerOf(resource), timeout, signals: [...signals], label };
  hooks.push(hook);
  updateListeners();
  return {
    [Symbol.dispose]() {
      if (hooks.includes(hook)) hooks.splice(hooks.indexOf(hook), 1);
      updateListeners();
    },
  };
}

function updateListeners(): void {
  // Without its listener, the echo of a Ctrl-C would kill the cleanup.
  if (closing) return;
  // Deno and Node raise an unhandled rejection as an uncaught exception; Bun does not.
  const crashes = process.versions.bun ? ["uncaughtException", "unhandledRejection"] : ["uncaughtException"];
  const wanted = new Set(hooks.flatMap(({ signals }) => ["beforeExit", ...crashes, ...signals]));
  for (const [event, listener] of listeners) {
    if (wanted.delete(event)) continue;
    process.off(event, listener);
    listeners.delete(event);
  }
  for (const event of wanted) {
    const listener = (error: unknown) => {
      if (event === "beforeExit") shutDown();
      else if (crashes.includes(event)) onCrash(event, error);
      else onSignal(event);
    };
    listeners.set(event, listener);
    process.on(event, listener);
  }
}

function onSignal(signal: string): void {
  status ??= 128 + constants.signals[signal as keyof typeof constants.signals];
  if (now() - (firstSignalAt ??= now()) < ECHO_WINDOW) return void shutDown();
  console.error(`Exiting on a second ${signal}, before the cleanup has finished`);
  process.exit(status);
}

function onCrash(event: string, error: unknown): void {
  // A program with a handler of its own has chosen what such an error does.
  if (process.listenerCount(event) > 1) return;
  // Printed whole, a SuppressedError would show none of the errors inside it.
  for (const part of error instanceof AggregateError ? [error] : flattenErrors(error)) console.error(part);
  status ??= 1;
  shutDown();
}

async function shutDown(): Promise<void> {
  if (closing) return;
  closing = true;
  let clean = true;
  for (let hook; (hook = hooks.pop());) {
    const expired = (timeout: number) =>
      new Error([`not done within ${timeout} ms`, ...describeUnfinishedCloses()].join("\n  "));
    try {
      await race(hook.close(), { timeout: hook.timeout, expired });
    } catch (error) {
      clean = false;
      console.error(`Cannot close ${hook.label} on exit: ${explain(error)}`);
    }
  }
  if (clean && status === undefined) {
    closing = false;
    return updateListeners();
  }
  // process.exit() drops what a pipe has not taken yet, and on Bun only end() tells when it has.
  const flushed = [process.stdout, process.stderr].map((stream) =>
    new Promise<void>((resolve) => stream.on("error", () => resolve()).end(resolve))
  );
  await Promise.race([Promise.all(flushed), sleep(FLUSH_TIMEOUT)]);
  process.exit(status ?? (Number(process.exitCode) || 1));
}
