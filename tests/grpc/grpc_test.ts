import grpc from "@grpc/grpc-js";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { NoNodeError, Scope, TimeoutError } from "../../mod.ts";
import * as entry from "../../src/grpc/mod.ts";
import { commandFor, pause, start, tempFolder, until } from "../support/child.ts";
import { findProgram, freePorts, HOST, serve } from "../support/servers.ts";
import { EchoClient } from "./service.ts";

const { grpcCluster, grpcPool, isRetriableError } = entry;

// The servers are on loopback, whatever proxy the machine has.
const channelOptions = { "grpc.enable_http_proxy": 0 };
const client = (address, options) => new EchoClient(address, grpc.credentials.createInsecure(), options);

const echo = (client, request = {}, timeout = 20_000) =>
  new Promise((resolve, reject) =>
    client.echo(request, { deadline: Date.now() + timeout }, (error, reply) => error ? reject(error) : resolve(reply))
  );

// On Node, since under Deno a grpc-js server does not speak TLS.
const startServer = (port, ...args) =>
  serve([...commandFor("tests/fixtures/grpc_server.ts", "node"), `${port}`, ...args], port, {
    isReady: ({ stdout }) => stdout.includes("listening"),
  });

/** The established TCP connections at the server's end, as the kernel lists them. */
function connections({ port }) {
  const local = `:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  const rows = readFileSync("/proc/net/tcp", "utf8").split("\n").map((line) => line.trim().split(/ +/));
  // The list can repeat a row if it changes while it is read.
  return new Set(rows.filter(([, address, , state]) => address?.endsWith(local) && state === "01").map((row) => row[2]))
    .size;
}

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

it("10,000 calls survive one server being killed and another frozen, and unmarked calls never run twice", async () => {
  await using scope = new Scope();
  const log = `${scope.use(tempFolder()).path}/executed`;
  const servers = [];
  for (const port of await freePorts(3)) servers.push(scope.use(await startServer(port, log)));
  const nodes = servers.map(({ address }) => address);
  await using cluster = grpcCluster({ client, channelOptions, nodes, connectTimeout: 2000, onError() {} });
  const state = (index) => cluster.nodes()[index].state;
  const retry = { isRetriable: isRetriableError, maxAttempts: 8 };
  const lastServed = new Map();
  let [started, allowed, unmarked, unmarkedFailures] = [0, 2000, 0, 0];

  // Each stage lets more calls start, so that every fault meets traffic however fast the machine is.
  const callers = Array.from({ length: 50 }, async () => {
    while (started < 10_000) {
      if (started >= allowed) await pause(5);
      else {
        const number = ++started;
        lastServed.set((await cluster.run((client) => echo(client, {}, 2000), { retry })).port, number);
      }
    }
  });
  const writers = Array.from({ length: 6 }, async () => {
    while (started < 10_000) {
      const once = unmarked++;
      await cluster.run((client) => echo(client, { once }, 2000)).catch(() => (unmarkedFailures++, pause(5)));
    }
  });
  const faults = async () => {
    await until("the first calls", () => started >= 1000);
    await servers[0].stop();
    await until("the killed server to be noticed", () => state(0) === "inactive");
    allowed = 6000;
    await until("more calls", () => started >= 3000);
    servers[1].kill("SIGSTOP");
    await until("the frozen server to be noticed", () => state(1) === "inactive");
    await until("calls on the last server", () => started >= 6000);
    // Just after a check, to stay clear of the moment in which grpc-js can strand a connection (see docs/clusters.md).
    const { lastError } = cluster.nodes()[0];
    await until("a check of the killed server", () => cluster.nodes()[0].lastError !== lastError);
    await servers[0].start();
    servers[1].kill("SIGCONT");
    await until("both to rejoin", () => state(0) === "active" && state(1) === "active", 60_000);
  };
  await Promise.all([faults().then(() => allowed = Infinity), ...callers, ...writers]).finally(() =>
    started = Infinity
  );

  assert(servers.every(({ port }) => lastServed.get(port) > 6000), "a server that rejoined got no calls");
  const executed = readFileSync(log, "utf8").trim().split("\n");
  assertEquals(new Set(executed).size, executed.length);
  assert(unmarkedFailures > 0 && executed.length >= unmarked - unmarkedFailures);
  await cluster.close();
  await until("the connections to close", () => servers.every((server) => connections(server) === 0));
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
