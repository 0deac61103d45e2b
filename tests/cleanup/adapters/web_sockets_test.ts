// What closing does to the servers and clients of ws and socket.io, and what failed work does to the web's objects.
import { assertEquals, assertIsError, assertRejects } from "@std/assert";
import { build, stop } from "esbuild";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { connect } from "node:net";
import { it } from "node:test";
import { Server as IoServer } from "socket.io";
import { io as connectIo } from "socket.io-client";
import { WebSocket as WsClient, WebSocketServer } from "ws";
import { closeAll, Scope, TimeoutError } from "../../../mod.ts";
import { pause, runProgram, RUNTIME, tempFolder, until } from "../../support/child.ts";
import { HOST, listen } from "../../support/servers.ts";

const OPTIONS = { host: HOST, port: 0 };

async function minifiedWs() {
  using folder = tempFolder();
  const require = createRequire(import.meta.url);
  const entry = require.resolve("ws/package.json").replace("package.json", "index.js");
  const outfile = `${folder.path}/ws.cjs`;
  const external = ["bufferutil", "utf-8-validate"];
  await build({ entryPoints: [entry], outfile, bundle: true, minify: true, platform: "node", external });
  await stop();
  return require(outfile);
}

function spyOnClose(object) {
  const { close } = object;
  return Object.assign(object, { close: (...args) => close.apply(object, args) });
}

async function connectTo(server, Client = WsClient) {
  await until("the server to listen", () => server.address());
  const client = new Client(`ws://${HOST}:${server.address().port}`);
  const [[peer]] = await Promise.all([once(server, "connection"), once(client, "open")]);
  return { client, peer };
}

const DISGUISES = {
  "after minifying": async () => new (await minifiedWs()).WebSocketServer(OPTIONS),
  "under a spy": () => spyOnClose(new WebSocketServer(OPTIONS)),
};

for (const [name, create] of Object.entries(DISGUISES)) {
  it(`the ws server is waited for ${name}, and can be closed twice`, async () => {
    const server = await create();
    const { client } = await connectTo(server);
    let closed = false;
    const closing = closeAll([server]).then(() => closed = true);
    await pause(50);
    const closedEarly = closed;
    await closeAll([client, () => closing, server]);
    assertEquals(closedEarly, false);
  });
}

it("a timeout terminates the clients of a ws server", async () => {
  const server = new WebSocketServer(OPTIONS);
  const { client } = await connectTo(server);
  const cut = once(client, "close");
  assertIsError((await assertRejects(() => closeAll([server], { timeout: 50 }))).errors[0], TimeoutError);
  assertEquals((await cut)[0], 1006);
});

for (const transport of ["polling", "websocket"]) {
  const start = async () => {
    const server = createServer();
    const io = new IoServer(server);
    const port = await listen(server);
    const client = connectIo(`http://${HOST}:${port}`, { transports: [transport], reconnection: false });
    const [[peer]] = await Promise.all([once(io, "connection"), new Promise((yes) => client.once("connect", yes))]);
    return { server, io, port, client, peer };
  };

  it(`socket.io over ${transport} closes beside a silent connection, and its HTTP server after it`, async () => {
    const { server, io, port, client } = await start();
    const silent = connect(port, HOST).on("error", () => {}).resume();
    await once(silent, "connect");
    let serverClosed = false;
    server.once("close", () => serverClosed = true);
    await closeAll([spyOnClose(io)], { timeout: 10_000 });
    assertEquals(serverClosed, true);
    await closeAll([server, io, client], { timeout: 10_000 });
    silent.destroy();
  });

  it(`a socket.io client over ${transport} has sent its packets, and is shut`, async () => {
    const { io, client, peer } = await start();
    let received = 0;
    peer.conn.on("message", (packet) => received += Number(packet.includes("row")));
    for (let row = 0; row < 20; row++) client.emit("row", row);
    await closeAll([client]);
    const { readyState } = client.io.engine;
    await until("the packets", () => received === 20);
    await closeAll([io], { timeout: 10_000 });
    assertEquals(readyState, "closed");
  });
}

/** Has the work of a scope fail after `work`, and checks that the caller gets that error and no other. */
async function failAfter(work) {
  const error = new Error("no second half");
  const failing = async (scope) => {
    await work(scope);
    throw error;
  };
  assertEquals(await assertRejects(() => new Scope().run(failing)), error);
}

for (const [name, Client] of Object.entries({ "the web's": WebSocket, "ws's": WsClient })) {
  it(`after failed work, ${name} WebSocket delivers its messages and closes with an error code`, async () => {
    const server = new WebSocketServer(OPTIONS);
    const { client, peer } = await connectTo(server, Client);
    const seen = Promise.all([once(peer, "message"), once(peer, "close")]);
    await failAfter((scope) => scope.use(client).send("half"));
    const [[message], [code]] = await seen;
    await closeAll([server]);
    assertEquals([String(message), code, client.readyState], ["half", client.terminate ? 1011 : 4011, client.CLOSED]);
  });
}

it("after failed work, a web stream or its writer is aborted, unless it has been closed", async () => {
  const seen = [];
  const create = () => new WritableStream({ close: () => seen.push("closed"), abort: () => seen.push("aborted") });
  await failAfter((scope) => scope.use(create()));
  await failAfter((scope) => scope.use(create().getWriter()).write("half"));
  await failAfter((scope) => scope.use(create().getWriter()).close());
  assertEquals(seen, ["aborted", "aborted", "closed"]);
});

it("the reader of a web transform sees failed work as an error", async () => {
  const { readable, writable } = new TransformStream();
  const body = assertRejects(() => readable.pipeTo(new WritableStream()), Error, "has failed");
  await failAfter((scope) => scope.use(writable.getWriter()).write("half"));
  await body;
});

if (RUNTIME === "deno") {
  it("Deno's standard output keeps its last lines after failed work", async () => {
    const { stdout } = await runProgram(`
      await new lib.Scope().run((scope) => {
        const writer = scope.use(Deno.stdout.writable).getWriter();
        for (const line of ["a", "b", "c"]) writer.write(new TextEncoder().encode(line));
        writer.releaseLock();
        throw new Error("failed");
      }).catch(() => {});
    `);
    assertEquals(stdout, "abc");
  });
}
