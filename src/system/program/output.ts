import process from "node:process";
import { finished } from "node:stream";
import { isatty } from "node:tty";
import { onAbort } from "../../core/abort/abort.ts";
import { noop } from "../../core/callbacks.ts";
import { fieldOf } from "../../core/thrown.ts";
import type { Cancel } from "../../core/time/timer.ts";
import { startRealTimer } from "../real_time.ts";
import { makeBlocking } from "../workarounds/blocking_pipes.ts";
import { flushBunSink } from "../workarounds/bun_flush.ts";
import { guardDenoConsole, guardDenoWrites } from "../workarounds/deno_output.ts";
import { revealBrokenPipe } from "../workarounds/hidden_broken_pipe.ts";

/** How long a slow reader is waited for once the program has been told to stop. */
export const FLUSH_TIMEOUT = 1000;

function outputStreams(): NodeJS.WriteStream[] {
  return [process.stdout, process.stderr];
}

/** Whether an error from writing says only that the reader has left. */
export function isBrokenPipe(error: unknown): boolean {
  const code = fieldOf(error, "code");
  return code === "EPIPE" || code === "ECONNRESET";
}

/** Calls `fn` for each failed write to stdout or stderr. */
export function onOutputError(fn: (error: unknown) => void): void {
  for (const stream of outputStreams()) {
    stream.on("error", fn);
    guardDenoWrites(stream);
  }
  guardDenoConsole();
  revealBrokenPipe();
}

/** From now on a failed write is no crash. Reporting one would fail in turn, without end. */
export function ignoreOutputErrors(): void {
  for (const stream of outputStreams()) {
    if (!stream.listeners("error").includes(noop)) stream.on("error", noop);
  }
  guardDenoConsole();
}

/** Resolves when all that was written has left the process, or cannot. The streams stay open: a parent may share them. */
export async function flushOutput(): Promise<void> {
  ignoreOutputErrors();
  await outputWritten();
}

/**
 * The same wait, for a program that goes on: a failed write is still its to hear of. Once `stopping` has aborted, the
 * wait is limited, so that a stalled reader cannot hold up the cleanup.
 */
export async function outputWrittenOrOverdue(stopping: AbortSignal | undefined): Promise<void> {
  let stopTimer: Cancel = noop;
  let unsubscribe: Cancel = noop;
  const overdue = new Promise<void>((resolve) => {
    unsubscribe = onAbort(stopping, () => {
      stopTimer = startRealTimer(FLUSH_TIMEOUT, resolve);
    });
  });
  await Promise.race([outputWritten(), overdue]);
  unsubscribe();
  stopTimer();
}

async function outputWritten(): Promise<void> {
  await Promise.allSettled(outputStreams().map(flush));
}

async function flush(stream: NodeJS.WriteStream): Promise<void> {
  await flushBunSink(stream);
  while (stream.writableCorked > 0) stream.uncork();
  if (stream.writableLength === 0 || stream.errored) return;
  await new Promise((resolve) => {
    if (stream.writableEnded) finished(stream, { readable: false }, resolve);
    else stream.write("", resolve);
  });
}

/** Leaves the terminal and the pipes as they were found. A runtime does that at an exit, but not at every signal. */
export function restoreStdio(): void {
  try {
    for (const stream of outputStreams()) makeBlocking(stream);
    if (isatty(0) && process.stdin.isRaw) process.stdin.setRawMode(false);
  } catch {
    // The terminal has gone.
  }
}
