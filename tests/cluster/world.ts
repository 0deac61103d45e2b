import { Cluster } from "../../mod.ts";
import { never, throwing, untilAborted } from "../support/harness.ts";

export const [REFUSED, RESET] = [new Error("refused"), new Error("reset")];
export const always = { isRetriable: () => true, backoff: () => 10 };

/** Three nodes, each of which can be made "down" or "hung" through `health`. */
export function setUp(Pool, options, poolOptions) {
  const world = { health: {}, clients: [], dials: [], changes: [], errors: [] };
  const onError = (error) => world.errors.push(error);
  const pool = new Pool({
    create(address, signal) {
      world.dials.push(address);
      if (world.health[address]) {
        return world.health[address] === "down" ? Promise.reject(REFUSED) : untilAborted(signal);
      }
      return world.clients[world.clients.push({ address, open: true }) - 1];
    },
    destroy: (client) => client.open = false,
    onError,
    ...poolOptions,
  });
  const onStateChange = (address, state) => world.changes.push(`${address} ${state}`);
  const cluster = new Cluster({ pool, nodes: ["a", "b", "c"], onStateChange, onError, ...options });
  const call = ({ address }) => ({ down: throwing(RESET), hung: never }[world.health[address]]?.() ?? address);
  const calls = async (count) => {
    let served = "";
    while (count--) served += await cluster.run(call);
    return served;
  };
  const open = () => world.clients.filter(({ open }) => open).map(({ address }) => address).join("");
  return { ...world, cluster, call, calls, open, [Symbol.asyncDispose]: () => cluster.close() };
}
