import { noop } from "../../core/callbacks.ts";
import { type Cancel, startBackgroundTimer } from "../../core/time/timer.ts";
import type { Adapter } from "./adapter.ts";
import { closeNetServer, isNetServer, type NetServer } from "./net_server.ts";
import { type Connection, connectionsOf } from "./server_connections.ts";

/** A server of `node:http` or `node:https`. */
export interface HttpServer extends NetServer {
  keepAliveTimeout?: number;
  keepAliveTimeoutBuffer?: number;
  closeAllConnections?(): void;
}

/** How long a new connection is given to begin its request, which may be on its way as the close starts. */
const FIRST_BYTE_GRACE = 250;

/** A server of `node:http` or `node:https`, whose own close waits for connections that have no request. */
export const httpServer: Adapter<HttpServer> = {
  matches: (value) => "closeAllConnections" in value && isNetServer(value),
  // It does not call `closeIdleConnections`, which also cuts off an answer that is still being sent.
  close(server, { dispose }) {
    const restoreKeepAlive = suspendKeepAlive(server);
    const stopCutting = cutSilentConnections(server);
    const closing = closeNetServer(server, dispose);
    return {
      done: closing.done.finally(() => {
        stopCutting();
        restoreKeepAlive();
      }),
      force() {
        // This alone leaves the upgraded connections, such as WebSockets.
        server.closeAllConnections?.();
        closing.force?.();
      },
      waitsForever: true,
    };
  },
};

const suspended = new WeakSet<HttpServer>();

/** Has each connection close after its answer. Gives the function that undoes this. */
export function suspendKeepAlive(server: HttpServer): () => void {
  // A second close at the same time would take our settings for the program's.
  if (suspended.has(server)) return noop;
  suspended.add(server);
  const { keepAliveTimeout, keepAliveTimeoutBuffer } = server;
  const markLast = (_request?: unknown, response?: { shouldKeepAlive: boolean }) => {
    response!.shouldKeepAlive = false;
  };
  server.prependListener("request", markLast);
  // The requests that are in flight have passed that listener.
  Object.assign(server, { keepAliveTimeout: 1, keepAliveTimeoutBuffer: 0 });
  return () => {
    suspended.delete(server);
    server.off("request", markLast);
    Object.assign(server, { keepAliveTimeout, keepAliveTimeoutBuffer });
  };
}

/** Cuts each connection that has sent nothing at two looks in a row, until it is cancelled. */
function cutSilentConnections(server: HttpServer): Cancel {
  if (!countsBytesRead()) return noop;
  let silent: Connection[] = [];
  let stopTimer: Cancel = noop;
  const look = () => {
    for (const connection of silent.filter(isSilent)) connection.destroy();
    silent = connectionsOf(server).filter(isSilent);
    stopTimer = startBackgroundTimer(FIRST_BYTE_GRACE, look);
  };
  look();
  return () => stopTimer();
}

/** On Bun 1.4, `bytesRead` stays 0, so a connection with a request in flight would be taken for silent. */
function countsBytesRead(): boolean {
  const bun = (globalThis as { Bun?: { version: string } }).Bun;
  return !bun?.version.startsWith("1.4.");
}

function isSilent(connection: Connection): boolean {
  return connection.bytesRead === 0;
}
