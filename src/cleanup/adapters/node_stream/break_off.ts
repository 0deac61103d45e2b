// Shutting a stream so that its receiver does not take what it got for the whole.
import { noop } from "../../../core/callbacks.ts";
import { fieldOf } from "../../../core/thrown.ts";
import { startTimer } from "../../../core/time/timer.ts";
import { type Closing, nextEvent } from "../adapter.ts";
import { destinationsOf, downstreamOf, isEnded, isFile, type NodeStream } from "./state.ts";

interface Socket extends NodeStream {
  connecting?: boolean;
  resetAndDestroy(): unknown;
  _handle?: { _parent?: { close: unknown; reset?: unknown } };
}

/** How long a socket that is to be reset may take to connect. */
const CONNECT_LIMIT = 1000;

const brokenOff = new WeakSet<NodeStream>();
const truncated = new WeakSet<NodeStream>();

/** Whether `breakOff` has shut this stream. */
export function wasBrokenOff(stream: NodeStream): boolean {
  return brokenOff.has(stream);
}

/** Whether a source of this stream was shut before its end. */
export function lostItsSource(stream: NodeStream): boolean {
  return truncated.has(stream);
}

/** Unpipes a stream that will not reach its end, so that its destinations neither wait for it nor pass for whole. */
export function abandonDestinations(stream: NodeStream): void {
  for (const next of downstreamOf(stream)) {
    if (!isEnded(next)) truncated.add(next);
  }
  stream.unpipe?.();
}

/** Turns away a source that cannot be unpiped, because it is not known. Its next write would be an error. */
export function refuseWrites(stream: NodeStream): void {
  stream.write = () => false;
}

/** Destroys a stream at once, in the way that its receiver sees as a failure. */
export function breakOff(stream: NodeStream): void {
  brokenOff.add(stream);
  stream.on("error", noop);
  abandonDestinations(stream);
  if (stream.destroyed) return;
  // A socket that has sent everything and its FIN cannot be reset, and has no need to be.
  const isSent = isEnded(stream) && !stream.writableLength;
  if ("resetAndDestroy" in stream && !isSent) reset(stream as Socket);
  // streamx would pass an error on to streams that nobody listens to, such as the entries of a tar archive.
  else if ("destroying" in stream) stream.destroy();
  else stream.destroy(brokenOffError());
}

/** The error that a stream is destroyed with. Its name marks it as the echo of an abort, and no news. */
export function brokenOffError(): Error {
  return Object.assign(new Error("The stream was broken off before its end"), { name: "AbortError" });
}

/** Whether a stream's error says only that it was shut on purpose, by `breakOff`, a signal or its own dispose. */
export function tellsOfShutting(error: unknown): boolean {
  return fieldOf(error, "name") === "AbortError";
}

function reset(socket: Socket): void {
  if (socket.connecting) {
    // The peer may have accepted already, and would take a plain close for an empty message.
    socket.end = () => socket;
    socket.once("close", startTimer(CONNECT_LIMIT, () => socket.destroy()));
    socket.prependListener("connect", () => reset(socket));
    return;
  }
  try {
    socket.resetAndDestroy();
  } catch {
    // Only TCP has a reset. A TLS socket has a TCP handle beneath its own, and a Unix socket or a pipe has none.
    const tcp = socket._handle?._parent;
    if (tcp?.reset) tcp.close = tcp.reset;
    socket.destroy();
  }
}

/** Breaks off a stream whose work has failed, and waits until it is shut. */
export function abortStream(stream: NodeStream): Closing {
  const downstream = downstreamOf(stream).filter((next) => !next.destroyed && !isEnded(next));
  // streamx destroys its destination in any case, and an HTTP message cannot be given to a scope of its own.
  const dependents = "destroying" in stream ? destinationsOf(stream) : downstream.filter(isHttpMessageUnderWay);
  dependents.forEach(breakOff);
  abandonDestinations(stream);

  const shut = (): unknown => {
    const closed = stream.closed || Promise.race([nextEvent(stream, "close"), nextEvent(stream, "error")]);
    breakOff(stream);
    return closed;
  };
  // Once one of its streams is destroyed, `pipeline()` destroys the others, and a file would lose its last lines.
  const files = downstream.filter((next) => isFile(next) && !next.destroyed && next.writableLength);
  const canWait = files.length > 0 && !("setTimeout" in stream);
  const done = canWait ? Promise.all(files.map(flushWrites)).then(shut) : shut();
  return { done, force: () => breakOff(stream), giveUp: () => breakOff(stream) };
}

// A response that has sent nothing is left to the program, which can still answer with an error.
function isHttpMessageUnderWay(stream: NodeStream): boolean {
  const isUnsentResponse = "writeHead" in stream && "headersSent" in stream && !stream.headersSent;
  return "setHeader" in stream && !isUnsentResponse;
}

/** Resolves once what has been written so far has been dealt with, and gives the error if that failed. */
export function flushWrites(stream: NodeStream): Promise<unknown> {
  while (stream.writableCorked) stream.uncork();
  return new Promise((resolve) => stream.write("", resolve));
}
