// Redis clients behind a network that drops packets in silence. The settings are those of docs/distributed.md, with
// shorter times.
import { assertEquals } from "@std/assert";
import Redis from "ioredis";
import { it } from "node:test";
import { createClient } from "redis";
import { Scope, TimeoutError, withTimeout } from "../../mod.ts";
import { DistributedLeases, redisStore } from "../../src/distributed/mod.ts";
import { until } from "../support/child.ts";
import { startRedis } from "../support/servers.ts";
import { silentProxy } from "./silent_proxy.ts";

const ignore = () => {};

const CLIENTS = {
  ioredis(scope, url) {
    const client = new Redis(url, { socketTimeout: 300 }).on("error", ignore);
    scope.defer(() => client.disconnect());
    return ([name, ...rest]) => client.call(name, ...rest);
  },
  async redis(scope, url) {
    const client = createClient({ url, pingInterval: 100, socket: { socketTimeout: 300, reconnectStrategy: 50 } });
    await client.on("error", ignore).connect();
    scope.defer(() => client.destroy());
    return async (command) => {
      try {
        return await withTimeout(300, () => client.sendCommand(command), { onError: ignore });
      } catch (error) {
        if (error instanceof TimeoutError && client.isReady) {
          client.destroy();
          client.connect().catch(ignore);
        }
        throw error;
      }
    };
  },
};

for (const [name, connect] of Object.entries(CLIENTS)) {
  it(`Redis with ${name}: a process that keeps asking gets leases again after a silent partition`, async () => {
    await using scope = new Scope();
    const proxy = scope.use(await silentProxy(scope.use(await startRedis()).port));
    const store = redisStore(await connect(scope, proxy.url));
    await using leases = new DistributedLeases({ store, ttl: 1000, onError: ignore });
    let asked = 0;
    const getsLease = () => leases.run(`name ${asked++}`, () => true, { timeout: 100 }).catch(() => false);
    await until("a first lease", getsLease);

    proxy.partition();
    // Two, so that one of them has gone silent in its handshake.
    const connections = proxy.connections() + 2;
    await until("the client to dial twice", async () => {
      assertEquals(await getsLease(), false);
      return proxy.connections() >= connections;
    }, 10_000);
    proxy.heal();
    await until("a lease after the partition", getsLease, 10_000);
  });
}
