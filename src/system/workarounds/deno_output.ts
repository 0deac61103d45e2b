// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import { deno } from "../deno.ts";
import { patch } from "./patch.ts";

const CONSOLE_METHODS = ["log", "info", "debug", "warn", "error"] as const;

/** How Deno words EIO. The error has no code. */
const TERMINAL_CLOSED = "(os error 5)";

let consoleIsGuarded = false;

/**
 * Once the terminal has been closed, the console of Deno 2.9 throws, which would cut short any cleanup that logs. This
 * makes that an "error" event of stdout, as it is for a write to the stream.
 */
export function guardDenoConsole(): void {
  if (!deno() || consoleIsGuarded) return;
  consoleIsGuarded = true;
  if (!process.stdout.isTTY && !process.stderr.isTTY) return;
  for (const method of CONSOLE_METHODS) {
    patch(console, method, (print, args) => {
      try {
        print(...args);
      } catch (error) {
        if (!(error instanceof Error) || !error.message.includes(TERMINAL_CLOSED)) throw error;
        queueMicrotask(() => process.stdout.emit("error", Object.assign(error, { code: "EIO" })));
      }
    });
  }
}

/** On a full disk, a stream of Deno 2.9 throws from inside `_write`, and then never finishes another write. */
export function guardDenoWrites(stream: NodeJS.WriteStream): void {
  if (!deno()) return;
  patch(stream, "_write", (write, [chunk, encoding, callback]) => {
    let finished = false;
    const finish = (error: unknown) => {
      finished = true;
      (callback as (error: unknown) => void)(error);
    };
    try {
      write(chunk, encoding, finish);
    } catch (error) {
      if (finished) throw error;
      finish(error);
    }
  });
}
