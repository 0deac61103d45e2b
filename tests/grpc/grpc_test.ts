import grpc from "@grpc/grpc-js";
import FakeTimers from "@sinonjs/fake-timers";
import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { it } from "node:test";
import { NoNodeError, TimeoutError } from "../../mod.ts";
import * as entry from "../../src/grpc/mod.ts";
import { pause, start, tempFolder, until } from "../support/child.ts";
import { findProgram, freePorts, HOST, listen } from "../support/servers.ts";
import { channelOptions, client, connections, echo, startServer } from "./rig.ts";
import { EchoClient } from "./service.ts";

const { grpcCluster, grpcPool, isRetriableError } = entry;

it("grpcPool waits for a server that is still starting", async () => {
  const [port] = await freePorts(1);
  await using pool = grpcPool({ client, channelOptions, connectTimeout: 30_000 });
  const early = pool.run(`${HOST}:${port}`, (client) => echo(client));
  await using _server = await startServer(port);
  assertEquals((await early).port, port);
  await pool.close();
});

it("grpcPool opens four connections, spreads calls over them, and closes them", async () => {
  await using server = await startServer((await freePorts(1))[0]);
  const seen = [];
  await using pool = grpcPool({
    client: (address, options) => (seen.push(options), client(address, options)),
    channelOptions,
  });
  await pool.warm(server.address);
  const replies = await Promise.all(Array.from({ length: 40 }, () => pool.run(server.address, echo)));
  assertEquals([...Map.groupBy(replies, ({ peer }) => peer).values()].map(({ length }) => length), [10, 10, 10, 10]);
  assertEquals(connections(server), 4);
  assert(seen[0]["grpc.keepalive_time_ms"] >= 300_000 && !seen[0]["grpc.keepalive_permit_without_calls"]);
  await pool.close();
  await until("the connections to close", () => connections(server) === 0);
});

it("a server that is not there times out a pool, and is passed over at once by a cluster", async () => {
  const address = `${HOST}:${(await freePorts(1))[0]}`;
  await using pool = grpcPool({ client, channelOptions, connectTimeout: 500 });
  assertMatch((await assertRejects(() => pool.acquire(address), TimeoutError, address)).message, /ECONNREFUSED/);
  await using cluster = grpcCluster({ client, channelOptions, nodes: [address], connectTimeout: Infinity });
  assert(isRetriableError(await assertRejects(() => cluster.run(echo), NoNodeError, "unreachable")));
  assertThrows(() => grpcPool({}), TypeError, '"client"');
});

it("channels that failed leave no connection behind when their server starts a moment later", async () => {
  const [port] = await freePorts(1);
  const nodes = [`${HOST}:${port}`];
  await using cluster = grpcCluster({ client, channelOptions, nodes });
  await using pool = grpcPool({ client, channelOptions, connectTimeout: 50 });
  await Promise.all([assertRejects(() => cluster.run(echo)), assertRejects(() => pool.acquire(nodes[0]))]);
  await Promise.all([cluster.close(), pool.close()]);
  await using server = await startServer(port);
  await pause(1500);
  assertEquals(connections(server), 0);
});

it("a server that stopped while idle fails no call, marked or not", async () => {
  const ports = await freePorts(2);
  await using first = await startServer(ports[0]);
  await using second = await startServer(ports[1]);
  const clients = [];
  await using cluster = grpcCluster({
    client: (...args) => clients[clients.push(client(...args)) - 1],
    channelOptions,
    nodes: [first.address, second.address],
    select: "ordered",
    perKey: 1,
  });
  assertEquals((await cluster.run((client) => echo(client))).port, first.port);
  await first.stop();
  const isReady = () => clients[0].getChannel().getConnectivityState(false) === grpc.connectivityState.READY;
  await until("the client to notice", () => !isReady());
  assertEquals((await cluster.run((client) => echo(client))).port, second.port);
});

it("grpcPool works with TLS and call credentials", async () => {
  using folder = tempFolder();
  const request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost -addext";
  const extensions = ["subjectAltName=DNS:localhost", "-addext", "basicConstraints=critical,CA:FALSE"];
  await start([findProgram("openssl", "openssl"), ...request.split(" "), ...extensions], { cwd: folder.path }).done;
  await using server = await startServer((await freePorts(1))[0], "", folder.path);
  const credentials = grpc.credentials.combineChannelCredentials(
    grpc.credentials.createSsl(readFileSync(`${folder.path}/cert.pem`)),
    grpc.credentials.createFromMetadataGenerator((_, done) => {
      const metadata = new grpc.Metadata();
      metadata.set("authorization", "Bearer test");
      done(null, metadata);
    }),
  );
  await using pool = grpcPool({
    client: (address, options) => new EchoClient(address, credentials, options),
    channelOptions: { ...channelOptions, "grpc.ssl_target_name_override": "localhost" },
  });
  assertEquals((await pool.run(server.address, echo)).token, "Bearer test");
  const distrustful = {
    client: (address, options) => new EchoClient(address, grpc.credentials.createSsl(), options),
    channelOptions: { ...channelOptions, "grpc.ssl_target_name_override": "localhost" },
    onError() {},
  };
  await using refusing = grpcPool(distrustful);
  await using cluster = grpcCluster({ ...distrustful, nodes: [server.address] });
  // The pool does not try again, which would end in a timeout that quotes the same words.
  const refusal = await assertRejects(() => refusing.acquire(server.address));
  assertMatch(refusal.message, /^Cannot connect to "[^"]+": the TLS handshake failed: .*certificate/i);
  assertMatch((await assertRejects(() => cluster.run(echo))).message, /the TLS handshake failed: .*certificate/i);
});

it("the status tests know their codes, also in a cause", async () => {
  await using server = await startServer((await freePorts(1))[0]);
  await using pool = grpcPool({ client, channelOptions, perKey: 1 });
  const errors = [];
  for (let status = 1; status <= 16; status++) {
    errors.push(await assertRejects(() => pool.run(server.address, (client) => echo(client, { status }))));
  }
  const loop = new Error();
  loop.cause = loop;
  for (
    const [name, statuses] of Object.entries({
      isRetriableError: ["DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED", "ABORTED", "UNAVAILABLE"],
      isTransientError: ["DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED", "INTERNAL", "UNAVAILABLE"],
      isFailoverError: ["DEADLINE_EXCEEDED", "UNAVAILABLE"],
      isInternalError: ["INTERNAL"],
    })
  ) {
    const wrapped = (cause) => entry[name](new Error("outer", { cause: new Error("inner", { cause }) }));
    for (const is of [entry[name], wrapped]) {
      assertEquals(errors.filter(is).map(({ code }) => grpc.status[code]), statuses);
    }
    assertEquals([null, 14, loop, new DOMException("", "NamespaceError")].filter(entry[name]), []);
    for (const cause of ["write EPIPE", "This socket has been ended by the other party"]) {
      const details = `Received RST_STREAM with code 2 triggered by internal client error: ${cause}`;
      assertEquals(entry[name]({ code: grpc.status.INTERNAL, details }), statuses.includes("UNAVAILABLE"));
    }
    assertEquals(entry[name](new TimeoutError()), statuses.includes("DEADLINE_EXCEEDED"));
  }
});

it("the caller's own mistakes and spent deadlines count against no node, and an answer closes a circuit", async () => {
  await using server = await startServer((await freePorts(1))[0]);
  await using cluster = grpcCluster({
    client,
    channelOptions: { ...channelOptions, "grpc.max_send_message_length": 1000 },
    nodes: [server.address],
    breaker: { threshold: 2, cooldown: 100 },
  });
  const fail = (...args) => assertRejects(() => cluster.run((client) => echo(client, ...args)));
  const health = () => [cluster.nodes()[0].circuit, cluster.stats().ejected];
  for (const mistake of [[{ unserialisable: 1n }], [{ big: "x".repeat(2000) }], [{}, -1], [{}, 0]]) {
    // A deadline counts as spent only if it fails within 10 ms by the wall clock, which a busy machine can exceed.
    const clock = FakeTimers.install({ now: Date.now(), toFake: ["Date"] });
    using _uninstall = { [Symbol.dispose]: clock.uninstall };
    for (let n = 0; n < 5; n++) await fail(...mistake);
    assertEquals(health(), ["closed", 0]);
  }
  for (let n = 0; n < 2; n++) await fail({ status: grpc.status.INTERNAL });
  await until("the cooldown", () => health()[0] === "half-open");
  await fail({ unserialisable: 1n });
  assertEquals(health(), ["half-open", 0]);
  await fail({ status: grpc.status.NOT_FOUND });
  assertEquals(health(), ["closed", 0]);
});

/** A server that accepts connections and never answers. */
async function silentServer() {
  const sockets = [];
  const server = createServer((socket) => sockets.push(socket.on("error", () => {})));
  const address = `${HOST}:${await listen(server)}`;
  const hangUp = () => sockets.forEach((socket) => socket.destroy());
  return {
    address,
    sockets,
    hangUp,
    async [Symbol.asyncDispose]() {
      // The server's close waits for its sockets.
      hangUp();
      await server[Symbol.asyncDispose]();
    },
  };
}

it("attempts at a server that stays silent do not add to the sockets", async () => {
  await using silent = await silentServer();
  await using pool = grpcPool({ client, channelOptions, connectTimeout: 50, onError() {} });
  for (let n = 0; n < 10; n++) await assertRejects(() => pool.acquire(silent.address), TimeoutError, "no answer");
  await until("the first connections", () => silent.sockets.length >= 4);
  await pool.close();
  // A channel that was still open would dial again.
  silent.hangUp();
  await pause(100);
  assertEquals(silent.sockets.length, 4);
});

const OWNERS = {
  grpcPool(address, options) {
    const pool = grpcPool(options);
    return { call: () => pool.run(address, echo), close: () => pool.close() };
  },
  grpcCluster(address, options) {
    const cluster = grpcCluster({ ...options, nodes: [address] });
    return { call: () => cluster.run(echo), close: () => cluster.close() };
  },
};

for (const [name, makeOwner] of Object.entries(OWNERS)) {
  it(`the close of ${name} waits for the channels that got no answer`, async () => {
    await using silent = await silentServer();
    const channels = [];
    function recordedClient(address, options) {
      const made = client(address, options);
      channels.push(made.getChannel());
      return made;
    }
    const owner = makeOwner(silent.address, { client: recordedClient, channelOptions, connectTimeout: 50 });
    await assertRejects(owner.call, Error, "no answer");
    await owner.close();
    const states = channels.map((channel) => grpc.connectivityState[channel.getConnectivityState(false)]);
    assertEquals(states, ["SHUTDOWN", "SHUTDOWN", "SHUTDOWN", "SHUTDOWN"]);
  });

  it(`the close of ${name} rejects if a channel that got no answer fails to close`, async () => {
    await using silent = await silentServer();
    const failure = new Error("the client failed to close");
    function failingClient(address, options) {
      const made = client(address, options);
      made.close = () => {
        made.getChannel().close();
        throw failure;
      };
      return made;
    }
    const owner = makeOwner(silent.address, { client: failingClient, channelOptions, connectTimeout: 50, perKey: 1 });
    await assertRejects(owner.call, Error, "no answer");
    await assertRejects(owner.close, AggregateError, failure.message);
  });
}
