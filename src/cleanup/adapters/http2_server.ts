import { noop } from "../../core/callbacks.ts";
import { type Cancel, startTimer } from "../../core/time/timer.ts";
import type { Adapter, Closing } from "./adapter.ts";
import { type ClosesWithCallback, closeWithCallback } from "./callback_close.ts";
import { suspendKeepAlive } from "./http_server.ts";
import { closeNetServer, isNetServer, type NetServer } from "./net_server.ts";
import { trackOpen } from "./server_connections.ts";

interface Session {
  close(): void;
}

/** How long a close waits before it says that idle sessions may be what holds it up. */
const WARN_AFTER = 1000;

const watched = new WeakMap<NetServer, Set<Session>>();

/** A server of `node:http2`. Its dispose method does not end the sessions, and before Node 24 nor does `close`. */
export const http2Server: Adapter<NetServer & ClosesWithCallback> = {
  matches: (value) => "updateSettings" in value && isNetServer(value),
  close: (server) => closeHttp2Server(server, () => closeWithCallback(server).done),
};

/** Notes the sessions that a server opens from here on. */
export function watchSessions(server: NetServer): void {
  if (!watched.has(server)) watched.set(server, trackOpen(server, ["session"]));
}

/** Tells a server's sessions to end, and waits for `close`, which stops the server. */
export function closeHttp2Server(server: NetServer, close: () => unknown): Closing {
  // A secure server may speak HTTP/1 as well.
  const restoreKeepAlive = suspendKeepAlive(server);
  const closing = closeNetServer(server, close);
  const stopEnding = endSessionsOnOldNode(server);
  const done = closing.done.finally(() => {
    stopEnding();
    restoreKeepAlive();
  });
  return { ...closing, done };
}

// A session that was not seen to open shows itself only by its next request.
function endSessionsOnOldNode(server: NetServer): Cancel {
  const node = (globalThis as { process?: { versions?: { node?: string } } }).process?.versions?.node;
  if (node === undefined || parseInt(node) >= 24) return noop;
  for (const session of watched.get(server) ?? []) session.close();
  // Not at once, since the program's own listeners may need the session open to push a stream.
  const endOwner = ({ session }: { session?: Session }) => queueMicrotask(() => session?.close());
  server.prependListener("stream", endOwner);
  const stopTimer = watched.has(server) ? noop : startTimer(WARN_AFTER, () => warnOfIdleSessions(node));
  return () => {
    stopTimer();
    server.off("stream", endOwner);
  };
}

function warnOfIdleSessions(node: string): void {
  console.warn(
    `leasehold: an HTTP/2 server is still waiting for its clients, and Node ${node} does not end idle sessions. ` +
      "Upgrade to Node 24, or give the server to scope.use() before it listens.",
  );
}
