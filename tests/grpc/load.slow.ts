import { assert, assertEquals } from "@std/assert";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { Scope } from "../../mod.ts";
import { grpcCluster, isRetriableError } from "../../src/grpc/mod.ts";
import { pause, tempFolder, until } from "../support/child.ts";
import { freePorts } from "../support/servers.ts";
import { channelOptions, client, connections, echo, startServer } from "./rig.ts";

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

it("poisonous requests, a flapping node, an empty discovery and a rolling restart lose no good call", async () => {
  await using scope = new Scope();
  const servers = [];
  for (const port of await freePorts(3)) servers.push(scope.use(await startServer(port)));
  const [addresses, errors, lost, lastServed] = [servers.map(({ address }) => address), [], [], new Map()];
  let [answer, calls, poisonous, running, flapping] = [addresses, 0, 0, true, false];
  await using cluster = grpcCluster({
    client,
    channelOptions,
    nodes: () => answer,
    refreshInterval: 200,
    retry: { isRetriable: isRetriableError, maxAttempts: 5, backoff: () => 20 },
    onError: (error) => errors.push(error),
  });
  const callers = Array.from({ length: 20 }, async () => {
    for (; running && calls < 500_000; await pause(5)) {
      const isPoison = ++calls % 100 === 0;
      const fails = (address) => isPoison || (flapping && address === addresses[0]);
      await cluster.run((client, { address }) => echo(client, { status: fails(address) ? 14 : 0 }, 5000)).then(
        ({ port }) => lastServed.set(port, performance.now()),
        (error) => isPoison ? poisonous++ : lost.push(error),
      );
    }
  });
  const allServe = (since = performance.now()) =>
    until("every server to serve", () => servers.every(({ port }) => lastServed.get(port) > since), 60_000);
  try {
    await allServe();
    for (let n = 0; n < 8; n++) flapping = !flapping, await pause(250);
    answer = [];
    await until("the empty answer", () => errors.some(({ message }) => message.includes("empty")));
    answer = addresses;
    for (const server of servers) {
      await allServe();
      await server.stop();
      await server.start();
    }
    await allServe();
  } finally {
    running = false;
    await Promise.all(callers);
  }
  assertEquals([lost, poisonous], [[], Math.floor(calls / 100)]);
  assert(poisonous >= 10, `${calls} calls`);
  await cluster.close();
  await until("the connections to close", () => servers.every((server) => connections(server) === 0));
});
