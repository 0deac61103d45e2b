import grpc from "@grpc/grpc-js";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { NoNodeError, TimeoutError } from "../../mod.ts";
import * as entry from "../../src/grpc/mod.ts";
import { pause, start, tempFolder, until } from "../support/child.ts";
import { findProgram, freePorts, HOST } from "../support/servers.ts";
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
  await using pool = grpcPool({ client, channelOptions, connectTimeout: 100 });
  await assertRejects(() => pool.acquire(address), TimeoutError, address);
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
    const details = "Received RST_STREAM with code 2 triggered by internal client error: write EPIPE";
    assertEquals(entry[name]({ code: grpc.status.INTERNAL, details }), statuses.includes("UNAVAILABLE"));
    assertEquals(entry[name](new TimeoutError()), statuses.includes("DEADLINE_EXCEEDED"));
  }
});
