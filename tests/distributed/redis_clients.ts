import Redis from "ioredis";
import { createClient } from "redis";

/** The ways to give `redisStore` a client. Each resolves with `send`, and is disposable. */
export const REDIS_CLIENTS = {
  async redis(url) {
    const client = await createClient({ url }).on("error", () => {}).connect();
    return { send: (command) => client.sendCommand(command), [Symbol.dispose]: () => client.destroy() };
  },
  async ioredis(url, options) {
    const client = new Redis(url, { lazyConnect: true, ...options }).on("error", () => {});
    await client.connect();
    return { send: ([name, ...rest]) => client.call(name, ...rest), [Symbol.dispose]: () => client.disconnect() };
  },
  ...globalThis.Bun && {
    async Bun(url) {
      const client = new globalThis.Bun.RedisClient(url);
      await client.connect();
      return { send: ([name, ...rest]) => client.send(name, rest), [Symbol.dispose]: () => client.close() };
    },
  },
};
