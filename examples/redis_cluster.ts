// A key-value client for Redis Cluster over plain single-node connections. Give it node addresses as arguments.
import { Buffer } from "node:buffer";
import process from "node:process";
import { createClient, ErrorReply } from "redis";
import { RangeRouter, type Route, SharedPool } from "../mod.ts";

interface Connection {
  sendCommand(command: string[]): Promise<unknown>;
  readonly isOpen: boolean;
  destroy(): void;
}

const SWAP = "if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end redis.call('SET', KEYS[1], ARGV[2]) return 1";

/** CRC-16/XMODEM of the key, or of its {tag}, modulo 16,384. */
export function slotOf(key: string): number {
  let crc = 0;
  for (const byte of Buffer.from(/^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % 16_384;
}

function redirect(kind: "MOVED" | "ASK", error: unknown): Route<number> | undefined {
  const [word, slot, address] = String((error as Error).message).split(" ");
  return word === kind ? { start: Number(slot), end: Number(slot) + 1, address: address! } : undefined;
}

export class KeyValue implements AsyncDisposable {
  readonly #router: RangeRouter<number>;
  readonly #nodes: SharedPool<string, Connection> = new SharedPool({
    create: async (address: string): Promise<Connection> => {
      const socket = { reconnectStrategy: false, socketTimeout: 3000 } as const;
      const client = createClient({ url: `redis://${address}`, socket });
      await client.on("error", () => this.#nodes.invalidate(address, client)).connect();
      return client;
    },
    // Every write starts socketTimeout again. A silent connection fails this check, gets no more writes, and times out.
    validate: (client) => client.sendCommand(["PING"]),
    checkInterval: 1000,
    hookTimeout: 2000,
    destroy(client) {
      // The client throws if it is destroyed after its connection was lost.
      if (client.isOpen) client.destroy();
    },
  });

  constructor(seeds: string[]) {
    this.#router = new RangeRouter({
      lookup: async (slot: number) => {
        const slots = await Promise.any(seeds.map((seed) => this.#sendTo(seed, ["CLUSTER", "SLOTS"])));
        for (const [first, last, [host, port]] of slots as [number, number, [string, number]][]) {
          if (first <= slot && slot <= last) return { start: first, end: last + 1, address: `${host}:${port}` };
        }
        throw new Error(`No node has slot ${slot}`);
      },
      // A redirected command was not carried out, so even a write is safe to send again.
      reroute: (error) => redirect("MOVED", error),
      retry: { maxAttempts: 8 },
    });
  }

  async get(key: string): Promise<string | null> {
    return await this.#send(key, ["GET", key]) as string | null;
  }

  async put(key: string, value: string, ttl?: number): Promise<void> {
    await this.#send(key, ["SET", key, value, ...ttl === undefined ? [] : ["PX", `${ttl}`]]);
  }

  async delete(key: string): Promise<boolean> {
    return await this.#send(key, ["DEL", key]) === 1;
  }

  async compareAndSwap(key: string, expected: string, value: string): Promise<boolean> {
    return await this.#send(key, ["EVAL", SWAP, "1", key, expected, value]) === 1;
  }

  async getMany(keys: string[]): Promise<(string | null)[]> {
    return await this.#batch(keys.map((key) => ["GET", key])) as (string | null)[];
  }

  async putMany(entries: [key: string, value: string][]): Promise<void> {
    await this.#batch([...new Map(entries)].map((entry) => ["SET", ...entry]));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#nodes.close();
  }

  #sendTo(address: string, ...commands: string[][]): Promise<unknown> {
    return this.#nodes.run(
      address,
      async (node) => (await Promise.all(commands.map((c) => node.sendCommand(c)))).at(-1),
    );
  }

  #send(key: string, command: string[]): Promise<unknown> {
    const slot = slotOf(key);
    const sending = this.#router.run(slot, ({ address }) =>
      this.#sendTo(address, command).catch((error) => {
        // The slot is on the move and this key has gone ahead. That holds for one command, so the route stays.
        const ahead = redirect("ASK", error);
        return ahead ? this.#sendTo(ahead.address, ["ASKING"], command) : Promise.reject(error);
      }));
    return sending.catch((error) => this.#fail([slot], error));
  }

  /** A dead node redirects nobody, so its routes are forgotten. The command may have run, and is not sent again. */
  #fail(slots: number[], error: unknown): never {
    if (!(error instanceof ErrorReply)) slots.forEach((slot) => this.#router.invalidate(slot));
    throw error;
  }

  /** One pipeline per route. A command that is redirected goes on alone. */
  async #batch(commands: string[][]): Promise<unknown[]> {
    const bySlot = Map.groupBy(commands.keys(), (index) => slotOf(commands[index]![1]!));
    const replies: unknown[] = [];
    const sendOne = async (node: Connection, index: number) => {
      const command = commands[index]!;
      try {
        replies[index] = await node.sendCommand(command);
      } catch (error) {
        if (!redirect("MOVED", error) && !redirect("ASK", error)) throw error;
        replies[index] = await this.#send(command[1]!, command);
      }
    };
    const routes = await this.#router.group(bySlot.keys());
    const pipelines = Array.from(routes, async ([{ address }, slots]) => {
      const indexes = slots.flatMap((slot) => bySlot.get(slot)!);
      try {
        await this.#nodes.run(address, (node) => Promise.all(indexes.map((index) => sendOne(node, index))));
      } catch (error) {
        this.#fail(slots, error);
      }
    });
    await Promise.all(pipelines);
    return replies;
  }
}

if (import.meta.main) {
  if (process.argv.length < 3) throw new Error("Usage: redis_cluster.ts HOST:PORT...");
  await using store = new KeyValue(process.argv.slice(2));
  await store.put("example:greeting", "hello", 60_000);
  console.log(await store.get("example:greeting"));
}
