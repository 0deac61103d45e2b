// What closing does to real servers, and to the connections of HTTP/2 and WebSocket.
import { assert, assertEquals, assertIsError, assertMatch, assertRejects } from "@std/assert";
import { once } from "node:events";
import * as http from "node:http";
import * as http2 from "node:http2";
import * as https from "node:https";
import * as net from "node:net";
import { buffer, text } from "node:stream/consumers";
import { it } from "node:test";
import * as tls from "node:tls";
import { WebSocket as WsClient, WebSocketServer } from "ws";
import { closeAll, flattenErrors, Scope, TimeoutError } from "../../../mod.ts";
import { isVersion, pause, runProgram, RUNTIME } from "../../support/child.ts";
import { HOST, listen, selfSigned } from "../../support/servers.ts";

const BIG = 8_000_000;

/** Each starts a server that answers with what `answer` gives, and gives it with its client's module and options. */
const SERVERS = {
  "node:http": async (answer) => {
    const server = http.createServer(async (_, response) => response.end(await answer()));
    return [server, http, { port: await listen(server) }];
  },
  "node:https": async (answer) => {
    const keys = await selfSigned();
    const server = https.createServer(keys, async (_, response) => response.end(await answer()));
    return [server, https, { port: await listen(server), ca: keys.cert }];
  },
  ...RUNTIME === "bun" && {
    "Bun.serve": (answer) => {
      const server = Bun.serve({ hostname: HOST, port: 0, fetch: async () => new Response(await answer()) });
      return [server, http, { port: server.port }];
    },
  },
  ...RUNTIME === "deno" && {
    "Deno.serve": (answer) => {
      const server = Deno.serve({ hostname: HOST, port: 0, onListen() {} }, async () => new Response(await answer()));
      return [server, http, { port: server.addr.port }];
    },
  },
};

async function withRequestInFlight(startServer) {
  const [asked, answer] = [Promise.withResolvers(), Promise.withResolvers()];
  const [server, client, options] = await startServer(() => (asked.resolve(), answer.promise));
  const agent = new client.Agent({ keepAlive: true });
  const get = (agent) => new Promise((yes, no) => client.get({ host: HOST, agent, ...options }, yes).on("error", no));
  const response = get(agent);
  await asked.promise;
  return { server, response, get, answer: answer.resolve, [Symbol.dispose]: () => agent.destroy() };
}

for (const [name, startServer] of Object.entries(SERVERS)) {
  it(`${name}: a keep-alive request in flight is answered whole, and the close follows`, async () => {
    using call = await withRequestInFlight(startServer);
    // Sooner than the five seconds that an idle connection is kept for.
    const closing = closeAll([call.server], { timeout: 4000 });
    // Longer than a connection that has sent nothing is given.
    await pause(350);
    call.answer(Buffer.alloc(BIG));
    const response = await call.response;
    await pause(100);
    assertEquals((await buffer(response)).length, BIG);
    await closing;
    await pause(20);
    await assertRejects(() => call.get(false));
  });

  it(`${name}: a timeout is reported, and cuts off the request wherever the server can`, async () => {
    using call = await withRequestInFlight(startServer);
    const outcome = call.response.then(text).catch(() => "cut off");
    const { errors } = await assertRejects(() => closeAll([call.server], { timeout: 50 }), AggregateError);
    assertIsError(errors[0], TimeoutError);
    await pause(50);
    call.answer("late");
    assertEquals(await outcome, name === "Deno.serve" ? "late" : "cut off");
  });
}

it("a node:http server can listen again afterwards, as it was", async () => {
  const server = http.createServer();
  const state = () => [server.keepAliveTimeout, server.listenerCount("request")];
  const before = state();
  await listen(server);
  await closeAll([server, server], { order: "parallel" });
  assertEquals(state(), before);
});

const NODE_SERVERS = { net, http, http2 };

for (const [name, { createServer }] of Object.entries(NODE_SERVERS)) {
  it(`node:${name}: a server that never listened, or is closed already, is no failure`, async () => {
    const server = createServer();
    await closeAll([server], { timeout: 5000 });
    await listen(server);
    await closeAll([server, server], { timeout: 5000 });
    assertEquals(server.listening, false);
  });
}

it("a server that something else has begun to close is waited for, except on Bun 1.4", async () => {
  using call = await withRequestInFlight(SERVERS["node:http"]);
  call.server.close();
  let closed = false;
  const closing = closeAll([call.server], { timeout: 4000 }).then(() => closed = true);
  await pause(50);
  assertEquals(closed, isVersion("bun", "1.4"));
  call.answer("answer");
  assertEquals(await text(await call.response), "answer");
  await closing;
});

/** The two ways in which a server comes to be closed. Each is given the server, and gives the function that closes it. */
const NOTICES = {
  "with no notice": (server, timeout) => () => closeAll([server], { timeout }),
  "in a scope": (server, timeout) => {
    const scope = new Scope();
    scope.use(server, { timeout });
    return () => scope.close();
  },
};

const closeOf = (socket) => new Promise((resolve) => socket.on("error", () => {}).on("close", resolve));

for (const [notice, prepare] of Object.entries(NOTICES)) {
  for (const secure of [false, true]) {
    const name = `node:${secure ? "https" : "http"} ${notice}`;
    const create = async (handler) => {
      if (!secure) return { server: http.createServer(handler) };
      const keys = await selfSigned();
      return { server: https.createServer(keys, handler), ca: keys.cert };
    };

    it(`${name}: a connection that never sent a request does not hold up the close, while a request does`, async () => {
      const { server, ca } = await create((_, response) => pause(700).then(() => response.end("answer")));
      const close = prepare(server, 10_000);
      const options = { host: HOST, port: await listen(server), ca };
      const silent = (secure ? tls : net).connect(options).on("error", () => {}).resume();
      await once(silent, secure ? "secureConnect" : "connect");
      const response = once((secure ? https : http).get({ ...options, agent: false }), "response");
      await once(server, "request");
      await close();
      assertEquals(await text((await response)[0]), "answer");
      silent.destroy();
    });

    it(`${name}: a timeout cuts the WebSockets`, async () => {
      const { server, ca } = await create();
      const close = prepare(server, 50);
      new WebSocketServer({ server });
      const client = new WsClient(`${secure ? "wss" : "ws"}://${HOST}:${await listen(server)}`, { ca });
      await once(client, "open");
      const cut = closeOf(client);
      assertIsError(flattenErrors(await assertRejects(close))[0], TimeoutError);
      if (isVersion("bun", "1.4") && notice === "with no notice") {
        // Bun 1.4 keeps no list of upgraded sockets, so they stay open. docs/runtimes.md states that limit.
        await pause(50);
        assertEquals(client.readyState, WsClient.OPEN);
        client.terminate();
        return;
      }
      assertEquals(await cut, 1006);
    });
  }
}

it("a node:net server waits for a silent connection, and in a scope a timeout cuts it", async () => {
  const server = net.createServer();
  const close = NOTICES["in a scope"](server, 400);
  const cut = closeOf(net.connect(await listen(server), HOST).resume());
  await once(server, "connection");
  assertIsError(flattenErrors(await assertRejects(close))[0], TimeoutError);
  await cut;
});

for (const side of ["server", "session"]) {
  it(`an HTTP/2 ${side} closes after the answer to its open stream`, async () => {
    let answered = false;
    const server = http2.createServer((_, response) =>
      pause(100).then(() => (answered = true, response.end("answer")))
    );
    const session = http2.connect(`http://${HOST}:${await listen(server)}`);
    const answer = text(session.request().end());
    await once(server, "request");
    await closeAll([{ server, session }[side]], { timeout: 5000 });
    assertEquals([answered, await answer], [true, "answer"]);
    await closeAll([session, side === "session" ? server : null], { timeout: 5000 });
  });
}

/** Has an idle `client` of an HTTP/2 `server` that behaves as on Node 22, whose `close` leaves the sessions alone. */
const ON_NODE_22 = `
  const [http2, net, { once }] = await Promise.all(["http2", "net", "events"].map((name) => import("node:" + name)));
  const { text } = await import("node:stream/consumers");
  Object.defineProperty(process.versions, "node", { value: "22.23.0" });
  const server = http2.createServer((_, response) => response.end("answer"));
  server.close = net.Server.prototype.close;
  const sessions = new Set();
  server.on("session", (session) => sessions.add(session));
  await once(server.listen(0, "${HOST}"), "listening");
  const client = http2.connect("http://${HOST}:" + server.address().port);
  await text(client.request().end());
`;

it("before Node 24, an idle HTTP/2 session gets a warning, and ends after its next answer", async () => {
  const { status, stdout, stderr } = await runProgram(`${ON_NODE_22}
    const warning = new Promise((resolve) => console.warn = resolve);
    const closing = lib.closeAll([server]);
    console.log(await warning);
    console.log(await text(client.request().end()));
    await closing;
    console.log("closed");
  `);
  assertEquals([status, stderr], [0, ""]);
  assertMatch(
    stdout,
    /^leasehold: an HTTP\/2 server is still waiting .* Node 22\.23\.0 .* Node 24.*\nanswer\nclosed\n$/,
  );
});

it("before Node 24, an HTTP/2 server that was in a scope from the start ends its idle sessions", async () => {
  const inScope = ON_NODE_22.replace("const sessions", "const scope = new lib.Scope(); scope.use(server); $&");
  const { status, stdout, stderr } = await runProgram(`${inScope}
    await scope.close();
    console.log("closed");
  `);
  assertEquals([status, stdout, stderr], [0, "closed\n", ""]);
});

it("before Node 24, an HTTP/2 server closes together with the sessions that were kept", async () => {
  const { status, stdout } = await runProgram(`${ON_NODE_22}
    await lib.closeAll([server, ...sessions], { order: "parallel" });
    console.log("closed");
  `);
  assertEquals([status, stdout], [0, "closed\n"]);
});

for (const [name, Client] of Object.entries({ "the web's": WebSocket, "ws's": WsClient })) {
  it(`${name} WebSocket is CLOSED with its messages sent, and the ws server waits for its clients`, async () => {
    const server = new WebSocketServer({ host: HOST, port: 0 });
    await once(server, "listening");
    let received = 0;
    server.on("connection", (peer) => peer.on("message", ({ length }) => received += length));
    const socket = new Client(`ws://${HOST}:${server.address().port}`);
    await new Promise((resolve) => socket.addEventListener("open", resolve));
    let serverClosed = false;
    server.on("close", () => serverClosed = true);
    const closing = closeAll([server]).then(() => assert(serverClosed));
    await pause(20);
    socket.send(new Uint8Array(100_000));
    await closeAll([socket, socket]);
    assertEquals(socket.readyState, socket.CLOSED);
    await closing;
    assertEquals(received, 100_000);
    await closeAll([server]);
  });
}
