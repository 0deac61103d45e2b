// The steps of a close that loses nothing: wait for the sources, end the stream, and wait for its output to arrive.
import { noop } from "../../../core/callbacks.ts";
import { show } from "../../../core/text.ts";
import type { CloseRequest, Closing } from "../adapter.ts";
import { breakOff, brokenOffError, lostItsSource, refuseWrites, tellsOfShutting, wasBrokenOff } from "./break_off.ts";
import { listen } from "./listen.ts";
import { measureProgress } from "./progress.ts";
import {
  destinationsOf,
  downstreamOf,
  hasReader,
  hasSource,
  isBeingRead,
  isConnection,
  isEnded,
  isFile,
  isFinished,
  isReadToEnd,
  type NodeStream,
} from "./state.ts";

/** The events after which the state of a stream may have changed. A source leaves by removing its listeners. */
const CHANGES = ["removeListener", "finish", "end", "close"];

/** The error for a stream that was shut with data still to come. */
export function cutOffError(stream: NodeStream, what = "it"): Error {
  return new Error(`Cannot close ${show(stream)}: ${what} was cut off`);
}

/** Resolves once `isDone()` holds, and rejects if the stream is destroyed first. */
export async function until(stream: NodeStream, isDone: () => boolean): Promise<void> {
  while (!isDone()) {
    if (stream.destroyed) throw stream.errored ?? cutOffError(stream);
    await nextChange(stream);
  }
}

function nextChange(stream: NodeStream): Promise<void> {
  return new Promise((resolve) => {
    const stopListening = listen(stream, CHANGES, () => {
      stopListening();
      resolve();
    });
  });
}

/** Waits for what is piped into a stream, ends it, and waits for its writes. */
export async function finishInput(stream: NodeStream, { workFailed }: CloseRequest): Promise<void> {
  if (workFailed && hasSource(stream)) refuseWrites(stream);
  if (!workFailed) await until(stream, () => !hasSource(stream));
  const isTruncated = !workFailed && lostItsSource(stream);
  // To end it would mark the part as complete. A file has no such mark, and keeps what it got.
  if (isTruncated && !isFile(stream) && !isEnded(stream)) throw cutOffError(stream, "its source");
  if (!isEnded(stream)) stream.end();
  await until(stream, () => isFinished(stream));
  if (isTruncated) throw cutOffError(stream, "its source");
}

/** Waits until its readers have had all of a stream's output, and the destinations that this ends have finished. */
export async function finishOutput(stream: NodeStream, downstream: NodeStream[]): Promise<void> {
  await until(stream, () => isReadToEnd(stream));
  // Nearest first, since each is ended by the one before. One that was piped with `end: false` stays open.
  for (const next of downstream) {
    if (!isEnded(next)) continue;
    await until(next, () => isFinished(next));
    if ("_transform" in next && isBeingRead(next)) await until(next, () => isReadToEnd(next));
  }
}

/**
 * Runs the `steps` of a close, and then the stream's own dispose. If the stream or one that it is piped to fails
 * meanwhile, the stream is broken off and the close rejects.
 */
export function deliver(stream: NodeStream, request: CloseRequest, steps: () => Promise<unknown>): Closing {
  const failure = watchForFailure(stream);
  const delivered = Promise.race([failure.promise, steps()]);
  const meter = measureProgress(stream);
  const onFailure = (cause: unknown) => {
    // Whatever goes wrong after a timeout has shut the stream comes of that.
    const error = wasBrokenOff(stream) ? brokenOffError() : cause;
    const isEcho = tellsOfShutting(error) || failure.downstream.some(wasBrokenOff);
    breakOff(stream);
    if (!(request.workFailed && isEcho)) throw error;
  };
  const done = delivered.finally(failure.stop).finally(meter.stop).then(request.dispose, onFailure);
  const shut = () => breakOff(stream);
  return { done, progress: meter.read, force: shut, giveUp: shut, advice: () => adviceOnStall(stream) };
}

function adviceOnStall(stream: NodeStream): string | undefined {
  if (hasSource(stream)) return "what is piped into it has not ended, so close or unpipe that first";
  if (destinationsOf(stream).length > 0) {
    return "it is piped and has not reached its end, so unpipe it to drop the rest";
  }
  return undefined;
}

function watchForFailure(stream: NodeStream) {
  const downstream = downstreamOf(stream);
  let fail: (error: unknown) => void = noop;
  const promise = new Promise<never>((_, reject) => {
    fail = reject;
  });
  const checkDestinations = () => {
    const lost = downstream.find((next) => next.destroyed && !isFinished(next));
    if (lost) fail(lost.errored ?? cutOffError(stream, "its destination"));
  };
  stream.on("error", fail);
  const stopFunctions = downstream.flatMap((next) => [
    listen(next, ["error"], fail),
    listen(next, ["close"], checkDestinations),
  ]);
  checkDestinations();
  const stop = () => {
    for (const stopListening of stopFunctions) stopListening();
    // One that is being destroyed has yet to emit the error that this close reports.
    for (const next of downstream) {
      if (next.destroyed) next.on("error", noop);
    }
  };
  return { promise, downstream, stop };
}

/** Whether the program has read a part of a transform's output and left the rest, here or at the end of every pipe. */
export function isLeftUnread(stream: NodeStream): boolean {
  if (isConnection(stream) || !stream._readableState) return false;
  const destinations = destinationsOf(stream);
  if (destinations.length > 0) return destinations.every(isLeftUnread);
  return stream.readableDidRead === true && !hasReader(stream);
}
