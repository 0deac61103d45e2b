import type { Adapter } from "./adapter.ts";

interface RedisClient {
  readonly isOpen?: boolean;
  destroy?(): void;
}

/** A client of the `redis` package, whose close waits for its commands, even one that blocks for ever. */
export const redisClient: Adapter<RedisClient> = {
  matches: (value) => "sendCommand" in value && (value as RedisClient).isOpen === true,
  close: (client, { dispose }) => ({ done: dispose(), force: () => client.destroy?.(), waitsForever: true }),
};
