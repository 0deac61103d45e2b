// deno-lint-ignore-file
// The runtimes' objects whose own way of closing does less than it seems to. They are known by shape, since the root
// entry imports nothing of any runtime. docs/cleanup.md has the same table in words.
import { isAbortEcho } from "../core/abort.ts";
import { noop } from "../core/callbacks.ts";
import { show } from "../core/text.ts";
import { startTimer } from "../core/timer.ts";

/** A close that is under way. */
export type Closing = [
  done: unknown,
  /** Shuts it when the caller's timeout runs out. */
  force?: () => unknown,
  /** Set where the object's own way waits too. The others are given up on in the end. */
  unlimited?: boolean,
];

// deno-lint-ignore no-explicit-any
type Shape = any;

/** How long a stream waits for a socket's silent peer, or for what is piped into it, before it goes ahead. */
const LINGER = 1000;

// Only its name tells a callback from a status code. A method that can make its own promise is left to.
const TAKES_CALLBACK = /^(?!async)([^(=]*\()?\s*(cb|done|\w*callback)\b(?![^]*new Promise)/i;

/** Starts to close `it`, if it is of a known shape. `dispose` is its own way. */
export function closeStreamByShape(it: Shape, dispose: () => unknown): Closing | undefined {
  // Each row begins with `in`, since a remote object's proxy has an answer to every read.
  if ("_write" in it) {
    // Standard output and error are flushed, and stay open.
    if (it._isStdio) return [new Promise((resolve) => it.write("", resolve))];
    // A writable Node stream, whose dispose drops what is buffered.
    if (isOpenStream(it) && hasStreamsDispose(it)) return [endStream(it).then(dispose), dispose];
  }
  // A Node stream that was destroyed on purpose, of which its dispose complains.
  if ("pipe" in it && it.destroyed && (!it.errored || isAbortEcho(it.errored, it))) {
    return [Promise.resolve(dispose()).catch(noop)];
  }
}

// A socket that nothing was written to has nothing to lose.
function isOpenStream(it: Shape): boolean {
  return it._writableState && !it.destroyed && !it.errored && !(it.connect && !it.bytesWritten);
}

// A subclass with a dispose of its own knows better, and may have more to write.
function hasStreamsDispose(it: Shape): boolean {
  return !it ||
    (Object.hasOwn(it, Symbol.asyncDispose) ? Object.hasOwn(it, "pipe") : hasStreamsDispose(Object.getPrototypeOf(it)));
}

function endStream(it: Shape): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const readers: Shape[] = [...it._readableState?.pipes ?? []];
    readers.map((next) => next.on("error", reject));
    const passedOn = () =>
      resolve(
        Promise.all(
          readers.map((next) => next.writableEnded && !next.setTimeout && isOpenStream(next) && endStream(next)),
        ),
      );
    const finished = () => {
      // To close a socket before its peer has may reset it, which drops what the kernel has yet to send.
      if (it.setTimeout) it.removeAllListeners("timeout").resume().setTimeout(LINGER, resolve);
      // A transform has finished when it has taken its input, which is before its readers have the output.
      else if (!it._transform || it.readableFlowing === null || it.readableEnded) passedOn();
      else it.once("end", passedOn);
    };
    const end = () => it.writableEnded || it.end();
    // To end it under a source that is piped in would lose the rest of that.
    const stopTimer = it.listenerCount("unpipe") && !it.setTimeout ? startTimer(LINGER, end) : (end(), noop);
    it.on("error", reject).once("finish", finished).once("close", () => {
      stopTimer();
      if (it.writableFinished) passedOn();
      else reject(new Error(`Cannot close ${show(it)}: it was cut off`));
    });
    if (it.writableFinished) finished();
  });
}
