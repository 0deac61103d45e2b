import process from "node:process";
import { finished } from "node:stream";
import { isatty } from "node:tty";
import { format } from "node:util";
import { noop } from "../core/callbacks.ts";
import { deno } from "./deno.ts";
import { patch } from "./patch.ts";

const CONSOLE_METHODS = ["log", "info", "debug", "warn", "error"] as const;

const streams = () => [process.stdout, process.stderr];

/** Whether an error from writing says only that the reader has left. */
export function isBrokenPipe(error: unknown): boolean {
  return ["EPIPE", "ECONNRESET"].includes((Object(error) as NodeJS.ErrnoException).code!);
}

/** From now on a failed write is no crash. Reporting one would fail in turn, without end. */
export function ignoreOutputErrors(): void {
  for (const stream of streams()) stream.off("error", noop).on("error", noop);
  if (deno()) quietConsole();
}

let onConsoleError: ((error: unknown) => void) | undefined;

// Once the terminal has been closed, Deno's console throws, and would cut short any cleanup that logs.
function quietConsole(listener?: (error: unknown) => void): void {
  const installed = onConsoleError !== undefined;
  onConsoleError = listener ?? onConsoleError ?? noop;
  for (const name of installed || !streams().some(({ isTTY }) => isTTY) ? [] : CONSOLE_METHODS) {
    const print = console[name];
    console[name] = (...args) => {
      try {
        print.apply(console, args);
      } catch (error) {
        if (!/\(os error 5\)/.test(`${error}`)) throw error;
        queueMicrotask(() => onConsoleError!(Object.assign(error as Error, { code: "EIO" })));
      }
    };
  }
}

/** Leaves the terminal and the pipes as they were found. A runtime does that at an exit, but not at every signal. */
export function restoreStdio(): void {
  try {
    for (const stream of streams()) Reflect.get(stream, "_handle")?.setBlocking?.(true);
    if (isatty(0) && process.stdin.isRaw) process.stdin.setRawMode(false);
  } catch {
    // The terminal has gone.
  }
}

/** Calls `fn` for each failed write to standard output or standard error. */
export function onOutputError(fn: (error: unknown) => void): void {
  for (const stream of streams()) stream.on("error", fn);
  if (deno()) {
    streams().forEach(passOnThrownErrors);
    quietConsole(fn);
  }
  if (process.platform === "win32" || !(deno() || process.versions.bun)) return;
  // There, `console.log` hides a broken pipe. SIGPIPE tells of one, but not which, so the next line goes the way that tells.
  const { log } = console;
  process.on("SIGPIPE", () => {
    if (console.log !== log || process.stdout.isTTY) return;
    const restore = patch(console, "log", (...args) => {
      restore();
      process.stdout.write(`${format(...args)}\n`);
    });
  });
}

// On a full disk Deno's stream throws from inside, and then never finishes another write.
function passOnThrownErrors(stream: NodeJS.WriteStream): void {
  const write = stream._write;
  stream._write = (chunk, encoding, done) => {
    let called = false;
    try {
      write.call(stream, chunk, encoding, (error) => (called = true, done(error)));
    } catch (error) {
      if (called) throw error;
      done(error as Error);
    }
  };
}

/** Resolves when all that was written has left the process, or cannot. The streams stay open: a parent may share them. */
export async function flushOutput(): Promise<void> {
  ignoreOutputErrors();
  await Promise.allSettled(
    streams().map(async (stream) => {
      // Bun queues in a sink of its own, of which an empty write knows nothing.
      if (process.versions.bun) {
        for (const key of Object.getOwnPropertySymbols(stream)) await Reflect.get(stream, key)?.flush?.();
      }
      while (stream.writableCorked > 0) stream.uncork();
      if (stream.writableLength === 0 || stream.errored) return;
      await new Promise((resolve) =>
        stream.writableEnded ? finished(stream, { readable: false }, resolve) : stream.write("", resolve)
      );
    }),
  );
}
