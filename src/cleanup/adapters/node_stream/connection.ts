import { type Adapter, type CloseRequest, nextEvent } from "../adapter.ts";
import { abandonDestinations, lostItsSource } from "./break_off.ts";
import { cutOffError, deliver, finishInput, finishOutput, until } from "./deliver.ts";
import { destinationsOf, downstreamOf, hasSource, isConnection, isNodeStream, type NodeStream } from "./state.ts";
import { abortUnlessEnded, disposeAtOnce } from "./streams.ts";

interface Connection extends NodeStream {
  allowHalfOpen?: boolean;
  resume(): unknown;
  setTimeout(ms: number, listener: () => void): unknown;
  removeAllListeners(name: string): unknown;
}

/** How long a peer that keeps its side open has to be silent before it is left. */
const LINGER = 1000;

/** A socket or an HTTP/2 stream. */
export const connection: Adapter<Connection> = {
  matches: (value) => isNodeStream(value) && isConnection(value),
  close(socket, request) {
    if (request.workFailed) abandonDestinations(socket);
    if (isRelayed(socket)) return deliver(socket, request, () => closeRelay(socket));
    const downstream = downstreamOf(socket);
    const isOnlyRead = "connect" in socket && !socket.bytesWritten && !hasSource(socket) && !lostItsSource(socket);
    if (isOnlyRead && downstream.length === 0) return disposeAtOnce(socket, request);
    return deliver(socket, request, async () => {
      if (!isOnlyRead) await finishSending(socket, request);
      if (downstream.length > 0) await finishOutput(socket, downstream);
      else await linger(socket);
    });
  },
  abort: abortUnlessEnded,
};

// When the peer leaves, the runtime ends the stream, which looks as if the source had.
function finishSending(socket: Connection, request: CloseRequest): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = () => reject(cutOffError(socket));
    socket.once("aborted", fail);
    socket.prependListener("end", () => {
      if (socket.allowHalfOpen === false && hasSource(socket)) fail();
    });
    finishInput(socket, request).then(resolve, reject);
  });
}

// To close a socket before its peer has may reset it, which drops what the kernel has yet to send.
function linger(socket: Connection): Promise<unknown> | undefined {
  if (socket.destroyed) return undefined;
  socket.resume();
  return Promise.race([nextEvent(socket, "close"), silence(socket)]);
}

function silence(socket: Connection): Promise<void> {
  // The program's own idle timeout would take this one for its own.
  socket.removeAllListeners("timeout");
  return new Promise((resolve) => socket.setTimeout(LINGER, resolve));
}

/** Whether what it reads comes back to it, as in an echo server or a proxy. */
function isRelayed(socket: Connection): boolean {
  const reached = new Set(destinationsOf(socket));
  for (const next of reached) destinationsOf(next).forEach((destination) => reached.add(destination));
  return reached.has(socket);
}

// Its source ends only after it has, so a pause in the conversation has to stand for the end.
async function closeRelay(socket: Connection): Promise<void> {
  await Promise.race([until(socket, () => !hasSource(socket)), silence(socket)]);
  if (!socket.writableEnded) socket.end();
  await until(socket, () => socket.writableFinished === true);
  await linger(socket);
}
