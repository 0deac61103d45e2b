import type { Adapter } from "./adapter.ts";
import { type ClosesWithCallback, closeWithCallback, hasDisposeMethod } from "./callback_close.ts";
import { closeHttp2Server, http2Server } from "./http2_server.ts";
import { type HttpServer, httpServer } from "./http_server.ts";

interface SocketIoServer extends ClosesWithCallback {
  /** Absent until it is attached to one. */
  readonly httpServer?: HttpServer & ClosesWithCallback;
}

/** Whether this is a server of socket.io. */
export function isSocketIoServer(value: object): value is SocketIoServer {
  return "serveClient" in value && "attach" in value;
}

/** A server of socket.io. It closes its HTTP server too, which needs the same care as when it is closed directly. */
export const socketIoServer: Adapter<SocketIoServer> = {
  matches: isSocketIoServer,
  close(io, request) {
    const dispose = hasDisposeMethod(io) ? request.dispose : () => closeWithCallback(io).done;
    const server = io.httpServer;
    if (!server) return { done: dispose(), waitsForever: true };
    if (http2Server.matches(server)) return closeHttp2Server(server, dispose);
    return httpServer.close(server, { ...request, dispose });
  },
};
