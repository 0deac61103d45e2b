// A service for `Deno.serve` and `Bun.serve`, with a pool, a streamed download and an event stream. On SIGTERM or Ctrl-C
// it gives the requests in flight two seconds, and closes the pool once every lease is back.
// Usage: fetch_service.ts [PORT]. It serves this file, through one of a few open handles:
//   /size              its size
//   /download?copies=N the file, N times over
//   /events            the time, as server-sent events
import { type FileHandle, open } from "node:fs/promises";
import process from "node:process";
import { CancellableLifetime, holdUntilSent, listen, Pool, Scope, SyncScope } from "../mod.ts";
import { main } from "../src/system/mod.ts";

type Handler = (request: Request) => Promise<Response>;

declare const Bun: { serve(options: object): Disposable & { port: number } };

function serve(handler: Handler, port: number): { server: Disposable | AsyncDisposable; port: number } {
  const hostname = "127.0.0.1";
  if ("Deno" in globalThis) {
    const server = Deno.serve({ hostname, port, onListen() {} }, handler);
    return { server, port: server.addr.port };
  }
  const server = Bun.serve({ hostname, port, fetch: handler });
  return { server, port: server.port };
}

/** Fails once `signal` aborts, so that a download which is cut short does not look complete. */
function copiesOf(file: FileHandle, copies: number, signal: AbortSignal, scope: Scope): ReadableStream<Uint8Array> {
  let reading: Promise<{ buffer: Uint8Array; bytesRead: number }> | undefined;
  let sent = 0;
  return new ReadableStream({
    start(controller) {
      // A listener, since `pull` is not called while the client reads nothing.
      scope.use(listen(signal, "abort", () => controller.error(signal.reason)));
      // The handle goes to the next request only after this one's last read.
      scope.defer(() => reading);
    },
    async pull(controller) {
      if (sent >= copies) return controller.close();
      sent++;
      reading = file.read(new Uint8Array(16_384), 0, 16_384, 0);
      const { buffer, bytesRead } = await reading;
      controller.enqueue(buffer.subarray(0, bytesRead));
    },
  });
}

/** Ends as soon as `stopping` aborts, since an event stream has no end to wait for. Its client will reconnect. */
function clock(stopping: AbortSignal, scope: Scope): ReadableStream<Uint8Array> {
  const running = scope.use(new SyncScope());
  return new ReadableStream({
    start(controller) {
      if (stopping.aborted) return controller.close();
      const tick = () => controller.enqueue(new TextEncoder().encode(`data: ${new Date().toISOString()}\n\n`));
      running.adopt(setInterval(tick, 100), clearInterval);
      running.use(listen(stopping, "abort", () => {
        running.close();
        controller.close();
      }));
    },
    cancel: () => running.close(),
  });
}

await main(async ({ scope, signal, stopped }) => {
  const files = new Pool({ name: "files", create: () => open(new URL(import.meta.url)), max: 8 });
  const requests = new CancellableLifetime({ name: "requests", grace: 2000 });

  async function route(url: URL, held: Scope): Promise<Response> {
    if (url.pathname === "/events") {
      return new Response(clock(signal, held), { headers: { "content-type": "text/event-stream" } });
    }
    if (url.pathname !== "/size" && url.pathname !== "/download") return new Response(null, { status: 404 });
    const file = held.use(await files.acquire({ signal: requests.signal, timeout: 5000 })).value;
    if (url.pathname === "/size") return Response.json((await file.stat()).size);
    requests.signal.throwIfAborted();
    return new Response(copiesOf(file, Number(url.searchParams.get("copies")) || 1, requests.signal, held));
  }

  async function handle(request: Request): Promise<Response> {
    try {
      await using held = new Scope();
      held.use(requests.checkout(request.url));
      return holdUntilSent(request, await route(new URL(request.url), held), held.move());
    } catch (error) {
      if (!requests.cancelled) console.error(error);
      return new Response("Try again later", { status: 503 });
    }
  }

  // A scope closes newest first: the requests, then the server, and then the pool.
  const { server, port } = serve(handle, Number(process.argv[2] ?? 8080));
  scope.use(files, { label: "files" });
  scope.defer(() => console.log(`closing the pool, with ${files.stats().inUse} leases out`));
  scope.use(server, { label: "server" });
  scope.use(requests, { label: "requests" });
  console.log(`listening on http://127.0.0.1:${port}/`);
  await stopped;
  return 0;
}, { timeout: 4000 });
