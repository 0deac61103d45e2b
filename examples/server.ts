// An HTTP service with a pool, which on SIGTERM or Ctrl-C answers every request that it has accepted.
// Usage: server.ts [PORT]. It serves the start of this file, read through one of a few open handles.
import { once } from "node:events";
import { open } from "node:fs/promises";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { Pool } from "../mod.ts";
import { main } from "../src/system/mod.ts";

await main(async ({ scope, stopped }) => {
  let [accepted, answered] = [0, 0];
  // A scope closes newest first: the server, which waits for its requests, and then the pool that they use.
  scope.defer(() => console.log(`pool closed, with ${answered} of ${accepted} requests answered`));
  const files = scope.use(new Pool({ name: "files", create: () => open(new URL(import.meta.url)), max: 4 }));

  async function answer(response: ServerResponse): Promise<void> {
    accepted++;
    try {
      using file = await files.acquire({ timeout: 5000 });
      const { buffer } = await file.value.read(new Uint8Array(64), 0, 64, 0);
      response.end(buffer);
      answered++;
    } catch (error) {
      console.error(error);
      response.writeHead(503).end();
    }
  }

  const server = createServer((_, response) => answer(response));
  await once(server.listen(Number(process.argv[2] ?? 8080), "127.0.0.1"), "listening");
  scope.use(server, { label: "server", timeout: 8000 });
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  await stopped;
  return 0;
});
