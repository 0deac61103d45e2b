// A pool of PostgreSQL connections, with transactions. The PG* environment variables say where the server is.
import pg from "pg";
import { Pool, Transaction } from "../mod.ts";

export function postgresPool(config: pg.ClientConfig = {}): Pool<pg.Client> {
  const pool: Pool<pg.Client> = new Pool({
    name: "postgres",
    async create() {
      const client = new pg.Client({ connectionTimeoutMillis: 10_000, ...config });
      // A connection can die at any time, idle or lent.
      client.on("error", () => pool.invalidate(client));
      await client.connect();
      return client;
    },
    destroy: (client) => client.end(),
    isBroken: isConnectionError,
    createRetry: { maxAttempts: 8 },
    idleTimeout: 60_000,
  });
  return pool;
}

// The server's own errors carry a severity; after any but a fatal one the connection is still good.
export function isConnectionError(error: unknown): boolean {
  return (error as pg.DatabaseError).severity !== "ERROR";
}

export function inTransaction<T>(pool: Pool<pg.Client>, work: (client: pg.Client) => Promise<T>): Promise<T> {
  return pool.run(async (client) => {
    await client.query("begin");
    await using tx = new Transaction({
      commit: () => client.query("commit"),
      rollback: () => client.query("rollback"),
      isOutcomeUnknown: isConnectionError,
    });
    const result = await work(client);
    await tx.commit();
    return result;
  });
}

if (import.meta.main) {
  await using pool = postgresPool();
  const { rows } = await inTransaction(pool, (client) => client.query("select $1::int + 1 as answer", [41]));
  console.log(rows[0].answer);
}
