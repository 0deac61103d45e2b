import { connect, createServer } from "node:net";
import { HOST, listen } from "../support/servers.ts";

/**
 * A loopback proxy that can lose all data without closing anything. A connection that has lived through that stays
 * silent for good, as when a firewall has forgotten it. Only a new one gets through after `heal`.
 */
export async function silentProxy(port) {
  const links = new Set();
  let partitioned = false;
  const server = createServer((near) => {
    const far = connect(port, HOST);
    const link = { silent: partitioned, sockets: [near, far] };
    links.add(link);
    for (const [from, to] of [[near, far], [far, near]]) {
      from.on("data", (data) => link.silent || to.write(data));
      from.on("close", () => link.silent || to.destroy());
      from.on("error", () => {});
    }
  });
  const address = `${HOST}:${await listen(server)}`;
  return {
    address,
    url: `redis://${address}`,
    connections: () => links.size,
    partition() {
      partitioned = true;
      for (const link of links) link.silent = true;
    },
    heal() {
      partitioned = false;
    },
    async [Symbol.asyncDispose]() {
      for (const { sockets } of links) for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
