// On Deno 2.9 and Bun 1.5, `console.log` ignores EPIPE, so `script | head` would never end.
// Upstream: https://github.com/oven-sh/bun/issues/7251 and https://github.com/denoland/deno/pull/31844
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";
import { format } from "node:util";
import { deno } from "../deno.ts";
import { patch } from "./patch.ts";

/** SIGPIPE tells of a broken pipe, but not of which. So the next line goes through `process.stdout`, which does tell. */
export function revealBrokenPipe(): void {
  if (process.platform === "win32" || !(deno() || process.versions.bun)) return;
  const usualLog = console.log;
  process.on("SIGPIPE", () => {
    if (console.log !== usualLog || process.stdout.isTTY) return;
    const restore = patch(console, "log", (_log, args) => {
      restore();
      process.stdout.write(`${format(...args)}\n`);
    });
  });
}
