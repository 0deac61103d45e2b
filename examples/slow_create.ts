// An HTTP service whose work outlasts its client's patience. The client retries, and exactly one report is made.
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { closerFn, ResourceStore, retry, Scope } from "../mod.ts";

/** `POST /ID` makes a report under `folder` and answers with its path. `GET /ID` tells how far it has come. */
export async function serveReports(folder: string, keepFor = 60_000): Promise<{ url: string } & AsyncDisposable> {
  await using scope = new Scope();
  const reports = scope.use(new ResourceStore<string>({ timeout: keepFor }));
  const server = createServer((request, response) => {
    const id = request.url!;
    if (request.method === "GET") return response.end(reports.stage(id));
    if (request.method !== "POST") return response.writeHead(405, { allow: "GET, POST" }).end();
    // A client who has left must not claim the report, or it would be neither delivered nor cleaned up.
    const left = new AbortController();
    response.on("close", () => left.abort());
    reports.claim(id, async ({ scope, signal, setStage }) => {
      const path = scope.adopt(await mkdtemp(join(folder, "report-")), (path) => rm(path, { recursive: true }));
      for (const stage of ["querying", "rendering"]) {
        setStage(stage);
        await sleep(400, undefined, { signal });
      }
      await writeFile(join(path, "report.txt"), "All is well.");
      return path;
    }, { signal: left.signal }).then((path) => response.end(path), (error) => response.writeHead(500).end(`${error}`));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  scope.defer(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  const running = scope.move();
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, [Symbol.asyncDispose]: () => running.close() };
}

/** Waits 600 ms at a time, and asks for the stage in between. */
export function requestReport(url: string, onStage: (stage: string) => void): Promise<string> {
  return retry(async ({ attempt, signal }) => {
    if (attempt > 1) onStage(await (await fetch(url, { signal })).text());
    const response = await fetch(url, { method: "POST", signal });
    if (!response.ok) throw new Error(await response.text());
    return await response.text();
  }, { attemptTimeout: 600, maxAttempts: 20, backoff: () => 20 });
}

if (import.meta.main) {
  const folder = await mkdtemp(join(tmpdir(), "reports-"));
  await using _folder = closerFn(() => rm(folder, { recursive: true }));
  await using server = await serveReports(folder);
  console.log("made", await requestReport(`${server.url}/${crypto.randomUUID()}`, (stage) => console.log(stage)));
}
