// Serves a handler of `Request`s on loopback, with the runtime's own server.
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { RUNTIME } from "./child.ts";
import { HOST, listen } from "./servers.ts";

const failed = () => new Response("failed", { status: 500 });

const SERVERS = {
  deno(handler) {
    const server = Deno.serve({ hostname: HOST, port: 0, onListen() {}, onError: failed }, handler);
    return { port: server.addr.port, stop: () => server.shutdown() };
  },

  bun(handler) {
    const server = Bun.serve({ hostname: HOST, port: 0, idleTimeout: 0, fetch: handler, error: failed });
    return { port: server.port, stop: () => server.stop(true) };
  },

  // Node has no server for such handlers, so this does what the adapters of frameworks do.
  async node(handler) {
    const server = createServer(async ({ url, method }, outgoing) => {
      const left = new AbortController();
      outgoing.on("close", () => {
        if (!outgoing.writableFinished) left.abort();
      });
      const response = await handler(new Request(`http://${HOST}${url}`, { method, signal: left.signal })).catch(
        failed,
      );
      // A pipeline refuses a response that has closed, so this body is neither read nor cancelled.
      if (left.signal.aborted) return;
      outgoing.setHeaders(response.headers);
      outgoing.statusCode = response.status;
      if (!response.body) return outgoing.end();
      // After a failure the pipeline has destroyed both ends, and there is nobody left to tell.
      await pipeline(Readable.fromWeb(response.body), outgoing).catch(() => {});
    });
    const stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
    return { port: await listen(server), stop };
  },
};

export async function serveRequests(handler) {
  const { port, stop } = await SERVERS[RUNTIME](handler);
  return { url: `http://${HOST}:${port}/`, [Symbol.asyncDispose]: stop };
}
