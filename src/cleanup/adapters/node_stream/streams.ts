// Streams in general, whose own dispose destroys them with whatever they hold.
import { noop } from "../../../core/callbacks.ts";
import type { Adapter, CloseRequest, Closing } from "../adapter.ts";
import { hasDisposeMethod } from "../callback_close.ts";
import { abandonDestinations, abortStream, flushWrites, tellsOfShutting, wasBrokenOff } from "./break_off.ts";
import { deliver, finishInput, finishOutput, isLeftUnread } from "./deliver.ts";
import { measureProgress } from "./progress.ts";
import {
  destinationsOf,
  downstreamOf,
  hasReader,
  isBeingRead,
  isEnded,
  isFile,
  isNodeStream,
  isReadToEnd,
  isStandardOutput,
  type NodeStream,
} from "./state.ts";

/** Standard output and standard error are flushed, and stay open. */
export const standardOutput: Adapter<NodeStream> = {
  matches: isStandardOutput,
  close(stream) {
    const meter = measureProgress(stream);
    const done = flushWrites(stream).finally(meter.stop).then((error) => {
      if (error) throw error;
    });
    return { done, progress: meter.read };
  },
};

/** A stream that is destroyed already. What broke it comes out, but not a complaint that it was shut on purpose. */
export const destroyedStream: Adapter<NodeStream> = {
  matches: (value) => isNodeStream(value) && Boolean(value.destroyed || value.errored),
  close(stream, request) {
    const { dispose } = withoutFinalize(stream, request);
    if (stream.errored && !tellsOfShutting(stream.errored)) {
      abandonDestinations(stream);
      return { done: dispose(), waitsForever: true };
    }
    stream.unpipe?.();
    return { done: Promise.resolve(dispose()).catch(ignoreShutOnPurpose) };
  },
};

function ignoreShutOnPurpose(error: { name?: unknown; code?: unknown } | undefined): void {
  if (error?.name !== "AbortError" && error?.code !== "ERR_STREAM_PREMATURE_CLOSE") throw error;
}

/** An archive that is built on readable-stream 3 has no dispose method, and must not be finalized in place of one. */
export function withoutFinalize(stream: NodeStream, request: CloseRequest): CloseRequest {
  if (!("finalize" in stream) || "close" in stream || hasDisposeMethod(stream)) return request;
  return { ...request, dispose: () => void stream.destroy() };
}

/** A subclass with a dispose method of its own knows better, and may have more to write. */
export const selfDisposingStream: Adapter<NodeStream> = {
  matches: (value) => isNodeStream(value) && hasOwnDispose(value),
  close: (_, { dispose }) => ({ done: dispose(), waitsForever: true }),
  abort: (stream) => stream._writableState ? abortUnlessEnded(stream) : undefined,
  flushesOnFailure: isFile,
};

// The dispose method that all streams inherit is on a prototype that also has `pipe`.
function hasOwnDispose(value: object | null): boolean {
  if (value === null) return false;
  if (Object.hasOwn(value, Symbol.asyncDispose)) return !Object.hasOwn(value, "pipe");
  return hasOwnDispose(Object.getPrototypeOf(value));
}

/** A stream that is written to, such as a file, or a transform such as gzip. */
export const writableStream: Adapter<NodeStream> = {
  matches: (value) => isNodeStream(value) && "_write" in value && Boolean(value._writableState),
  close(stream, request) {
    if (hasUnwantedOutput(stream, request)) return disposeAtOnce(stream, request);
    const downstream = downstreamOf(stream);
    return deliver(stream, request, async () => {
      await finishInput(stream, request);
      // A transform has finished when it has taken its input, which is before its readers have the output.
      const isRead = "_transform" in stream && isBeingRead(stream);
      if (downstream.length > 0 || isRead) await finishOutput(stream, downstream);
    });
  },
  abort: abortUnlessEnded,
  flushesOnFailure: isFile,
};

const DECOMPRESSOR = /^(Gunzip|Unzip|Inflate|InflateRaw|BrotliDecompress|ZstdDecompress)$/;

/** Whether a transform is there only for its output, and nobody is waiting for the rest of that. */
function hasUnwantedOutput(stream: NodeStream, { workFailed }: CloseRequest): boolean {
  if (!("_transform" in stream)) return false;
  if (isLeftUnread(stream)) return true;
  if (destinationsOf(stream).length > 0) return false;
  if (DECOMPRESSOR.test(stream.constructor.name)) return !stream.readableFlowing || stream.listenerCount("data") === 0;
  // A cipher or a hash that is used through `update()` cannot be ended after `final()` or `digest()`.
  const isCrypto = "update" in stream && ("final" in stream || "digest" in stream);
  // After failed work, its destination may have been broken off, which leaves it paused.
  const isStranded = workFailed && (stream.readableFlowing === false || Boolean(stream.readableLength));
  return !hasReader(stream) && (isCrypto || isStranded);
}

/** A stream that is only read. It is waited for only if it is piped somewhere. */
export const readableStream: Adapter<NodeStream> = {
  matches: (value) => isNodeStream(value) && Boolean(value._readableState),
  close(stream, request) {
    const downstream = downstreamOf(stream);
    if (downstream.length === 0 || isLeftUnread(stream)) return disposeAtOnce(stream, request);
    return deliver(stream, request, () => finishOutput(stream, downstream));
  },
  abort: (stream) => destinationsOf(stream).length > 0 && !isReadToEnd(stream) ? abortStream(stream) : undefined,
};

/** Breaks a writable stream off, unless the program has ended it. */
export function abortUnlessEnded(stream: NodeStream): Closing | undefined {
  return isEnded(stream) && !wasBrokenOff(stream) ? undefined : abortStream(stream);
}

/** Closes a stream that has nothing to deliver. */
export function disposeAtOnce(stream: NodeStream, { dispose }: CloseRequest): Closing {
  // Its dispose destroys it with an error, which a source's `pipe()` throws if nobody else listens.
  stream.on("error", noop);
  return { done: dispose(), waitsForever: true };
}
