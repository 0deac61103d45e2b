import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { it } from "node:test";
import { FolderCache } from "../../examples/folder_cache.ts";
import { requestReport, serveReports } from "../../examples/slow_create.ts";
import { pause, runScript, tempFolder, until } from "../support/child.ts";

it("over HTTP, a client who retries is told the stage, and exactly one report is made and kept", async () => {
  using folder = tempFolder();
  const stages = [];
  let path;
  {
    await using server = await serveReports(folder.path);
    path = await requestReport(`${server.url}/17`, (stage) => stages.push(stage));
  }
  assert(stages.includes("querying") || stages.includes("rendering"), `${stages}`);
  assertEquals(readdirSync(folder.path), [basename(path)]);
  assertEquals(readFileSync(join(path, "report.txt"), "utf8"), "All is well.");
});

it("over HTTP, the report of a client who never returns is finished, then cleaned up", async () => {
  using folder = tempFolder();
  await using server = await serveReports(folder.path, 500);
  await assertRejects(() => fetch(`${server.url}/17`, { method: "POST", signal: AbortSignal.timeout(400) }));
  await until("the report", () => readdirSync(folder.path, { recursive: true }).length === 2);
  await until("the cleanup", () => readdirSync(folder.path).length === 0);
});

it("a folder cache stays within its budget, and keeps the files that readers hold", async () => {
  using folder = tempFolder();
  const used = () => readdirSync(folder.path).reduce((sum, name) => sum + statSync(join(folder.path, name)).size, 0);
  {
    await using cache = new FolderCache(folder.path, 10_000);
    const open = (key) => cache.open(`../${key}`, () => Promise.resolve(new Uint8Array(1000).fill(key)));
    using oldest = await open(255);
    await Promise.all(Array.from({ length: 6 }, async (_, reader) => {
      for (let i = 0; i < 40; i++) {
        const key = (reader * 7 + i * i) % 30;
        using file = await open(key);
        await pause(i % 3);
        assertEquals(readFileSync(file.value)[999], key);
      }
    }));
    assertEquals([used(), readFileSync(oldest.value)[0]], [10_000, 255]);
  }
  assertEquals(used(), 0);
});

it("over HTTP, only a POST makes a report", async () => {
  using folder = tempFolder();
  await using server = await serveReports(folder.path);
  const { status } = await fetch(`${server.url}/17`, { method: "HEAD" });
  assertEquals([status, readdirSync(folder.path)], [405, []]);
});

it("a folder cache downloads once for readers who miss together, and closes although a file is gone", async () => {
  using folder = tempFolder();
  await using cache = new FolderCache(folder.path, 10_000);
  let downloads = 0;
  const download = () => Promise.resolve(new Uint8Array(++downloads));
  const files = await Promise.all([1, 2, 3].map(() => cache.open("key", download)));
  rmSync(files[0].value);
  for (const file of files) file.release();
  assertEquals(downloads, 1);
});

it("a folder cache that is closed during a download leaves no file", async () => {
  using folder = tempFolder();
  const cache = new FolderCache(folder.path, 10_000);
  let closing;
  const file = await cache.open("key", () => {
    closing = cache[Symbol.asyncDispose]();
    return Promise.resolve(new Uint8Array(1));
  });
  file.release();
  await closing;
  assertEquals(readdirSync(folder.path), []);
});

it("the reclaiming examples run as scripts", async () => {
  assertMatch((await runScript("examples/slow_create.ts")).stdout, /ing\n(.*\n)*made .*report-/);
  const sources = (await runScript("examples/folder_cache.ts")).stdout.match(/\w+$/gm);
  assertEquals(sources, ["download", "download", "cache", "download", "cache", "download"]);
});
