// What can be learnt of a stream, whether it is the runtime's or made with readable-stream or streamx.

type Listener = (error?: unknown) => void;

/** The members that closing uses. A stream has those of its own sides only. */
export interface NodeStream {
  on(name: string, listener: Listener): unknown;
  once(name: string, listener: Listener): unknown;
  prependListener(name: string, listener: Listener): unknown;
  removeListener(name: string, listener: Listener): unknown;
  listeners(name: string): Listener[];
  listenerCount(name: string): number;
  getMaxListeners?(): number;
  setMaxListeners?(limit: number): unknown;
  write(chunk: unknown, ...rest: unknown[]): boolean;
  uncork(): void;
  end(): unknown;
  destroy(error?: Error): unknown;
  unpipe?(): unknown;
  destroyed?: boolean;
  closed?: boolean;
  errored?: unknown;
  bytesWritten?: number;
  writableCorked?: number;
  writableEnded?: boolean;
  writableFinished?: boolean;
  writableLength?: number;
  readableEnded?: boolean;
  readableDidRead?: boolean;
  readableFlowing?: boolean | null;
  readableLength?: number;
  _writableState?: { ending?: boolean; ended?: boolean; finished?: boolean };
  _readableState?: {
    pipes?: NodeStream[] | NodeStream | null;
    pipeTo?: NodeStream | null;
    endEmitted?: boolean;
    ended?: boolean;
  };
}

/** Whether this is a Node stream, or one of a package that copies them. */
export function isNodeStream(value: object): value is NodeStream {
  return "pipe" in value && ("_writableState" in value || "_readableState" in value);
}

/** Whether it is a socket or an HTTP/2 stream, whose output comes from a peer and not from its input. */
export function isConnection(stream: object): boolean {
  return "_writableState" in stream && "setTimeout" in stream;
}

/** Whether it is standard output or standard error. */
export function isStandardOutput(stream: object): boolean {
  return "_isStdio" in stream && stream._isStdio === true;
}

/** Whether it writes to a file. */
export function isFile(stream: object): boolean {
  return "_writableState" in stream && "fd" in stream && "bytesWritten" in stream && !isConnection(stream);
}

/** Whether `end()` has been called. */
export function isEnded(stream: NodeStream): boolean {
  return stream.writableEnded ?? Boolean(stream._writableState?.ending || stream._writableState?.ended);
}

/** Whether it has been ended, and has dealt with every write. */
export function isFinished(stream: NodeStream): boolean {
  return stream.writableFinished ?? stream._writableState?.finished ?? stream._writableState?.ended ?? false;
}

/** Whether its readers have had all of its output. */
export function isReadToEnd(stream: NodeStream): boolean {
  return stream.readableEnded ?? stream._readableState?.endEmitted ?? stream._readableState?.ended ?? false;
}

/** The streams that it is piped to. */
export function destinationsOf(stream: NodeStream): NodeStream[] {
  return [stream._readableState?.pipes ?? stream._readableState?.pipeTo ?? []].flat();
}

/** Every stream that its output passes through, as far as the first connection on each path. */
export function downstreamOf(stream: NodeStream): NodeStream[] {
  const found = new Set(destinationsOf(stream));
  for (const next of found) {
    if (!isConnection(next)) destinationsOf(next).forEach((destination) => found.add(destination));
  }
  return [...found];
}

/** Whether a pipe, a listener or a loop is taking its output. */
export function hasReader(stream: NodeStream): boolean {
  const listeners = stream.listenerCount("data") + stream.listenerCount("readable");
  return listeners > 0 || stream.readableFlowing === true || destinationsOf(stream).length > 0;
}

/** Whether a reader has ever been attached, even if it has paused. The listener that measures progress is none. */
export function isBeingRead(stream: NodeStream): boolean {
  return Boolean(stream._readableState) && stream.readableFlowing !== null;
}

/** The `drain` listeners of `pipeline()` with an iterable, and of streamx's `pipe()`, which leave no other trace. */
const SOURCE_LISTENERS = ["resume", "bound afterDrain"];

/** Whether something is still being piped into it. A stream does not know its sources, but carries their listeners. */
export function hasSource(stream: NodeStream): boolean {
  if (isEnded(stream) || stream.listenerCount("finish") === 0) return false;
  return stream.listenerCount("unpipe") > 0 ||
    stream.listeners("drain").some(({ name }) => SOURCE_LISTENERS.includes(name));
}
