// Uses the entries that work with other software. Arguments: a file from which to find that software, and etcd's URL.
import { DistributedLeases, etcdStore } from "@leasehold/leasehold/distributed";
import { grpcPool } from "@leasehold/leasehold/grpc";
import { KeyValue } from "@leasehold/leasehold/kv";
import { Semaphore } from "@leasehold/leasehold/limit";
import plugin from "@leasehold/leasehold/lint";
import { observe } from "@leasehold/leasehold/metrics";
import { createRequire } from "node:module";
import process from "node:process";
import { promisify } from "node:util";

const [packagesFrom, etcdUrl] = process.argv.slice(2);
const require = createRequire(packagesFrom);

async function writeUnderLock() {
  const leases = new DistributedLeases({ store: etcdStore({ endpoints: [etcdUrl] }) });
  const kv = new KeyValue({ endpoints: [etcdUrl] });
  try {
    await leases.run("stock", () => kv.put("stock", "7"));
    return new TextDecoder().decode(await kv.get("stock"));
  } finally {
    await Promise.all([kv.close(), leases.close()]);
  }
}

async function connectOverGrpc() {
  const grpc = require("@grpc/grpc-js");
  const server = new grpc.Server();
  const port = await promisify(server.bindAsync).call(server, "127.0.0.1:0", grpc.ServerCredentials.createInsecure());
  const pool = grpcPool({
    client: (address, options) => new grpc.Client(address, grpc.credentials.createInsecure(), options),
    // The server is on loopback, whatever proxy the machine has.
    channelOptions: { "grpc.enable_http_proxy": 0 },
  });
  try {
    const state = await pool.run(`127.0.0.1:${port}`, (client) => client.getChannel().getConnectivityState());
    return grpc.connectivityState[state];
  } finally {
    await pool.close();
    server.forceShutdown();
  }
}

async function collectMetrics() {
  const { MeterProvider, MetricReader } = require("@opentelemetry/sdk-metrics");
  class Reader extends MetricReader {
    async onForceFlush() {}
    async onShutdown() {}
  }
  const reader = new Reader();
  const provider = new MeterProvider({ readers: [reader] });
  const reporting = observe(provider.getMeter("sample"), new Semaphore(3));
  try {
    const { resourceMetrics } = await reader.collect();
    return resourceMetrics.scopeMetrics[0].metrics.some(({ dataPoints }) => dataPoints[0].value === 3);
  } finally {
    reporting[Symbol.dispose]();
    await provider.shutdown();
  }
}

console.log(`${await writeUnderLock()}, ${await connectOverGrpc()}, ${await collectMetrics()}, ${plugin.name}`);
