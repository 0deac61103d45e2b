// Runs the code of docs/servers.md as it stands, behind a real server.
import { assertEquals } from "@std/assert";
import { readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { it } from "node:test";
import { pathToFileURL } from "node:url";
import { Pool } from "../../mod.ts";
import { inProject, pause, tempFolder, until } from "../support/child.ts";
import { serveRequests } from "../support/fetch_server.ts";
import { untilAborted } from "../support/harness.ts";

async function recipe(name, edit = (source) => source) {
  const blocks = [...readFileSync(inProject("docs/servers.md"), "utf8").matchAll(/```ts\n(.*?)```/gs)];
  const [, source] = blocks.find(([, source]) => source.includes(`function ${name}(`));
  using folder = tempFolder();
  const file = pathToFileURL(`${folder.path}/recipe.mts`);
  writeFileSync(file, edit(source).replace("@leasehold/leasehold", pathToFileURL(inProject("mod.ts")).href));
  return (await import(file.href))[name];
}

/** Serves `handler` with a pool of one connection. `events` gets "released" each time that it goes back. */
async function serveWith(handler, connection, events) {
  const pool = new Pool({ max: 1, create: () => connection, reset: () => void events.push("released") });
  const server = await serveRequests((request) => handler(pool, request));
  return {
    pool,
    url: server.url,
    async [Symbol.asyncDispose]() {
      await server[Symbol.asyncDispose]();
      await pool.close({ timeout: 10_000 });
    },
  };
}

/** A client that can leave. `ending` becomes "complete" or "broken". */
function visit(url, method = "GET") {
  const client = { text: "", ending: undefined, leave: () => outgoing.destroy() };
  const outgoing = request(url, { method, agent: false }, (response) => {
    client.status = response.statusCode;
    response.on("data", (chunk) => client.text += chunk);
    response.on("end", () => client.ending ??= "complete").on("error", () => client.ending ??= "broken");
  });
  outgoing.on("error", () => client.ending ??= "broken").end();
  return client;
}

const happened = (events, event) => until(event, () => events.includes(event), 10_000);

/** Work that, like a query, takes a while to stop after its signal has aborted. */
async function stopSlowly(signal, events) {
  events.push("started");
  try {
    await untilAborted(signal);
  } finally {
    await pause(20);
    events.push("stopped");
  }
}

async function leaveDuringQuery(handler) {
  const events = [];
  await using server = await serveWith(handler, { query: (_, signal) => stopSlowly(signal, events) }, events);
  const client = visit(server.url);
  await happened(events, "started");
  client.leave();
  await until("the query and the lease to end", () => events.length === 3);
  return events;
}

it("the request recipe answers, and releases its lease", async () => {
  const events = [];
  await using server = await serveWith(await recipe("report"), { query: () => pause(1).then(() => "42") }, events);
  const client = visit(server.url);
  await until("the answer", () => client.ending);
  assertEquals([client.text, events], ["42", ["released"]]);
});

it("the request recipe keeps its lease until the query of a client who left has stopped", async () => {
  assertEquals(await leaveDuringQuery(await recipe("report")), ["started", "stopped", "released"]);
});

it("the form that the request recipe warns of releases the lease under the query", async () => {
  const unsafe = await recipe("report", (source) => source.replace("new Scope();", "new Scope({ signal });"));
  assertEquals(await leaveDuringQuery(unsafe), ["started", "released", "stopped"]);
});

for (const name of ["report", "download"]) {
  it(`a client who leaves the queue of the ${name} recipe gives up its place`, async () => {
    await using server = await serveWith(await recipe(name), {}, []);
    using _taken = await server.pool.acquire();
    const client = visit(server.url);
    await until("the request to wait", () => server.pool.stats().waiting === 1);
    client.leave();
    await until("the request to give up", () => server.pool.stats().waiting === 0);
  });
}

const bytes = (text) => new TextEncoder().encode(text);

it("the streaming recipe holds its lease until the last row", async () => {
  const events = [];
  const more = Promise.withResolvers();
  async function* rows() {
    yield bytes("first,");
    await more.promise;
    yield bytes("last");
    events.push("ended");
  }
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url);
  await until("the first row", () => client.text);
  const meanwhile = [...events];
  more.resolve();
  await until("the end", () => client.ending);
  assertEquals(meanwhile, []);
  assertEquals([client.text, client.ending, events], ["first,last", "complete", ["ended", "released"]]);
});

it("the streaming recipe stops a quiet source when the client leaves, and then releases", async () => {
  const events = [];
  async function* rows(signal) {
    yield bytes("first,");
    await stopSlowly(signal, events);
  }
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url);
  await until("the first row", () => client.text && events.includes("started"));
  client.leave();
  await happened(events, "released");
  assertEquals(events, ["started", "stopped", "released"]);
});

it("the streaming recipe releases when the client leaves before the first row", async () => {
  const events = [];
  async function* rows(signal) {
    yield await stopSlowly(signal, events);
  }
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url);
  await happened(events, "started");
  client.leave();
  await happened(events, "released");
  assertEquals(events, ["started", "stopped", "released"]);
});

it("the streaming recipe ends a busy source that ignores its signal when the client leaves", async () => {
  const events = [];
  async function* rows() {
    try {
      for (let row = 0; row < 10_000; row++) yield await pause(2).then(() => bytes("row,"));
      events.push("ran out");
    } finally {
      events.push("stopped");
    }
  }
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url);
  await until("a row", () => client.text);
  client.leave();
  await happened(events, "released");
  assertEquals(events, ["stopped", "released"]);
});

it("the streaming recipe releases when the source fails, and the client does not take the part for the whole", async () => {
  const events = [];
  const failure = Promise.withResolvers();
  async function* rows() {
    yield bytes("first,");
    await failure.promise;
  }
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url);
  await until("the first row", () => client.text);
  failure.reject(new Error("the source failed, as this test wants"));
  await until("the end", () => client.ending);
  assertEquals([client.ending, events], ["broken", ["released"]]);
});

it("the streaming recipe releases when it fails before there is a body", async () => {
  const events = [];
  const rows = () => {
    throw new Error("no such table");
  };
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url);
  await until("the end", () => client.ending);
  assertEquals([client.status, events], [500, ["released"]]);
});

it("the streaming recipe reads nothing for a HEAD request, and releases", async () => {
  const events = [];
  async function* rows(signal) {
    yield await stopSlowly(signal, events);
  }
  await using server = await serveWith(await recipe("download"), { rows }, events);
  const client = visit(server.url, "HEAD");
  await until("the end", () => client.ending && events.includes("released"));
  assertEquals([client.status, events], [200, ["released"]]);
});

it("the streaming recipe releases when the client leaves while middleware has the response", async () => {
  const events = [];
  const download = await recipe("download");
  async function* rows(signal) {
    yield await stopSlowly(signal, events);
  }
  async function withMiddleware(pool, request) {
    const response = await download(pool, request);
    await untilAborted(request.signal).catch(() => {});
    return response;
  }
  await using server = await serveWith(withMiddleware, { rows }, events);
  const client = visit(server.url);
  await happened(events, "started");
  client.leave();
  await happened(events, "released");
  assertEquals(events, ["started", "stopped", "released"]);
});
