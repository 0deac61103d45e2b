// A pool of PostgreSQL connections, with transactions. The PG* environment variables say where the server is.
import pg from "pg";
import { Pool, Transaction } from "../mod.ts";

// The network failed, or the server is full (53300), stopping or starting (57P01 to 57P03).
const TEMPORARY = /^(ECONNREFUSED|ECONNRESET|EPIPE|ETIMEDOUT|EAI_AGAIN|53300|57P0[123])$/;

export function postgresPool(config: pg.ClientConfig = {}): Pool<pg.Client> {
  const pool: Pool<pg.Client> = new Pool({
    name: "postgres",
    async create() {
      const client = new pg.Client({ connectionTimeoutMillis: 10_000, ...config });
      // A connection can die at any time, idle or lent.
      client.on("error", () => pool.invalidate(client));
      try {
        await client.connect();
      } catch (error) {
        // A login that fails on our side, as for want of a password, leaves the socket open.
        client.end().catch(() => {});
        throw error;
      }
      return client;
    },
    destroy: (client) => client.end(),
    isBroken: isConnectionError,
    // A wrong password or a missing database is reported at once.
    createRetry: { maxAttempts: 8, isRetriable: isTemporary },
    idleTimeout: 60_000,
  });
  return pool;
}

function isTemporary(error: unknown): boolean {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return TEMPORARY.test(code) || message === "Connection terminated unexpectedly";
}

/** Whether the server refused one statement, and goes on with the session. */
function isStatementError(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.severity === "ERROR";
}

/** Whether the server is ending the session, or is still busy with a query that outlasted `query_timeout`. */
export function isConnectionError(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return !isStatementError(error);
  return error instanceof Error && error.message === "Query read timeout";
}

/**
 * Resolves only if the transaction was committed. If the connection fails during the COMMIT itself, this rejects
 * although the server may have committed, so repeat only work that is safe to do twice.
 */
export function inTransaction<T>(pool: Pool<pg.Client>, work: (client: pg.Client) => Promise<T>): Promise<T> {
  return pool.run(async (client, lease) => {
    let causeOfDeath: Error | undefined;
    const onError = (error: Error) => causeOfDeath ??= error;
    client.on("error", onError);
    const tx = new Transaction({ commit: () => commit(client), rollback: () => client.query("rollback") });
    try {
      await client.query("begin");
      const result = await work(client);
      await tx.commit();
      return result;
    } catch (error) {
      // Closing the connection rolls back too. `await using` would hide the first error in a SuppressedError.
      await tx.rollback().catch(() => lease.destroy());
      // Of a connection that died between two statements, pg says only that it is "not queryable".
      const isVague = error instanceof Error && error.message.endsWith("is not queryable");
      throw isVague ? causeOfDeath ?? error : error;
    } finally {
      client.off("error", onError);
    }
  });
}

async function commit(client: pg.Client): Promise<void> {
  // After a failed statement, even one whose error was caught, the server answers COMMIT with ROLLBACK and no error.
  const { command } = await client.query("commit");
  if (command !== "COMMIT") throw new Error("Cannot commit: a statement failed, so the transaction was rolled back");
}

if (import.meta.main) {
  await using pool = postgresPool();
  const { rows } = await inTransaction(pool, (client) => client.query("select $1::int + 1 as answer", [41]));
  console.log(rows[0].answer);
}
