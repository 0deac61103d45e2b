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
export function closeByShape(it: Shape, dispose: () => unknown): Closing | undefined {
  // Each row begins with `in`, since a remote object's proxy has an answer to every read.
  // A Node server. Not `closeIdleConnections`, which also cuts off an answer that is still being sent.
  if ("getConnections" in it && it.listening) {
    const { keepAliveTimeout, keepAliveTimeoutBuffer } = it;
    const last = (_: unknown, response: Shape) => response.shouldKeepAlive = false;
    Object.assign(it.prependListener("request", last), { keepAliveTimeout: 1, keepAliveTimeoutBuffer: 0 });
    // For HTTP/2, only `close` ends the sessions.
    const done = Promise.resolve(it.updateSettings ? closeHttp2Server(it) : dispose()).finally(() =>
      Object.assign(it.off("request", last), { keepAliveTimeout, keepAliveTimeoutBuffer })
    );
    return [done, () => it.closeAllConnections?.(), true];
  }
  // A child process. Node's dispose only sends the signal, and on Deno `signalCode` is set before the child has ended.
  if ("kill" in it && it.pid) {
    const done = dispose();
    // Deno sends nothing to a child that it has signalled before.
    const kill = () => (Reflect.set(it, "killed", false), it.kill("SIGKILL"));
    return [done ?? (it.stdio && it.kill(0) && event(it, "exit")), kill, !!done];
  }
  // Bun.serve, whose dispose resets the connections.
  if ("pendingWebSockets" in it) return [it.stop().then(dispose), dispose];
  // A WebSocket, of the web or of ws.
  if ("bufferedAmount" in it && it.readyState < it.CLOSED) {
    const done = new Promise((resolve) => it.addEventListener("close", resolve));
    it.addEventListener("error", noop);
    dispose();
    return [done, () => it.terminate?.()];
  }
  // An HTTP/2 session.
  if ("goaway" in it) return [it.destroyed || (dispose(), event(it, "close")), () => it.destroy()];
  // A web WritableStream or its writer, which refuse to close twice, and hide what broke them. `closed` tells.
  if ("getWriter" in it || "desiredSize" in it && it.abort) {
    const done = Promise.resolve(dispose()).catch((error) =>
      it.locked ? Promise.reject(error) : (it.getWriter?.() ?? it).closed
    );
    return [done, () => it.abort().catch(noop), true];
  }
  // A client of the redis package.
  if ("sendCommand" in it && it.isOpen) return [dispose(), () => it.destroy?.(), true];
  // A `close(callback)`. What is closed already may never call back, and a MessagePort does not show that it is.
  if (
    !it[Symbol.asyncDispose] && !it[Symbol.dispose] && it.close?.length && !it.closed && !it.postMessage &&
    TAKES_CALLBACK.test(it.close)
  ) {
    return [callBack(it)];
  }
}

interface Http2Server {
  on(name: "stream", listener: (stream: Http2Stream) => void): unknown;
  off(name: "stream", listener: (stream: Http2Stream) => void): unknown;
}

interface Http2Stream {
  session?: { close(): void };
}

// Before version 24, Node leaves a server's sessions open, and cannot list them. A session shows itself only by its
// next request, so an idle one holds up the close until its client leaves.
function closeHttp2Server(server: Http2Server): Promise<unknown> {
  const node = (globalThis as { process?: { versions?: { node?: string } } }).process?.versions?.node;
  if (node === undefined || parseInt(node) >= 24) return callBack(server);
  const endSession = (stream: Http2Stream) => stream.session?.close();
  server.on("stream", endSession);
  const stopTimer = startTimer(LINGER, () =>
    console.warn(
      `leasehold: an HTTP/2 server is still waiting for its clients, and Node ${node} does not end idle sessions. ` +
        'Upgrade to Node 24, or keep the sessions from its "session" event and close them with it.',
    ));
  return callBack(server).finally(() => {
    stopTimer();
    server.off("stream", endSession);
  });
}

function event(it: Shape, name: string): Promise<unknown> {
  return new Promise((resolve) => it.once(name, resolve));
}

function callBack(it: Shape): Promise<unknown> {
  return new Promise((resolve, reject) =>
    it.close((error: Error) => error && !/not running/.test(error.message) ? reject(error) : resolve(0))?.then?.(
      resolve,
      reject,
    )
  );
}
