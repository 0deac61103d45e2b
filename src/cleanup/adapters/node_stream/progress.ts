import { destinationsOf, downstreamOf, hasSource, isConnection, type NodeStream } from "./state.ts";

/** Tells whether bytes are moving through a stream and those that it is piped to. */
export interface ProgressMeter {
  /** A number that has changed if anything has moved since the last call. */
  read(): number;
  stop(): void;
}

/** Starts to measure. A buffer that is refilled as fast as it empties looks the same, so chunks are counted too. */
export function measureProgress(stream: NodeStream): ProgressMeter {
  const streams = [stream, ...downstreamOf(stream)];
  let changes = 0;
  let lastLevels = "";
  const count = () => void changes++;
  // What a peer sends is no progress unless it is passed on. In streamx, a listener would lift the backpressure.
  const countsOutput = isConnection(stream) ? destinationsOf(stream).length > 0 : !("destroying" in stream);
  // Unlike `on`, this does not set the stream flowing.
  if (countsOutput) stream.prependListener("data", count);
  const stopCountingWrites = hasSource(stream) ? onWrite(stream, count) : undefined;
  return {
    read() {
      const levels = streams.map(levelsOf).join();
      if (levels !== lastLevels) count();
      lastLevels = levels;
      return changes;
    },
    stop() {
      stream.removeListener("data", count);
      stopCountingWrites?.();
    },
  };
}

function levelsOf(stream: NodeStream): unknown[] {
  // Only a socket's handle shows how far one large write has got.
  const handle = (stream as { _handle?: { writeQueueSize?: number } })._handle;
  const unsent = isConnection(stream) ? handle?.writeQueueSize : undefined;
  return [stream.writableLength, stream.readableLength, stream.bytesWritten, unsent];
}

// No event tells of a write, and the source that makes it is not known.
function onWrite(stream: NodeStream, listener: () => void): () => void {
  const { write } = stream;
  const counted: NodeStream["write"] = (...args) => {
    listener();
    return write.apply(stream, args);
  };
  stream.write = counted;
  return () => {
    if (stream.write === counted) stream.write = write;
  };
}
