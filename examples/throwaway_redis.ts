// Runs a command against a Redis server of its own, and leaves nothing behind, however it ends.
// Usage: throwaway_redis.ts COMMAND [ARGUMENT...]. The command finds the server's socket in $REDIS_SOCKET:
//   throwaway_redis.ts sh -c 'redis-cli -s "$REDIS_SOCKET" ping'
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { retry } from "../mod.ts";
import { main, spawn, tempDir } from "../src/system/mod.ts";

// The socket's file exists a moment before the server listens on it, so only a connection proves that it is ready.
async function probe(socket: string): Promise<void> {
  const connection = connect(socket);
  try {
    await once(connection, "connect");
  } finally {
    connection.destroy();
  }
}

await main(async ({ run, signal }) => {
  const [command, ...args] = process.argv.slice(2);
  if (command === undefined) {
    console.error("Usage: throwaway_redis.ts COMMAND [ARGUMENT...]");
    return 2;
  }
  await using folder = await tempDir({ prefix: "redis-" });
  const socket = join(folder.value, "socket");
  // The server has no `signal`, so that on Ctrl-C it outlasts the command that is using it.
  await using server = await spawn("redis-server", ["--port", "0", "--unixsocket", socket, "--loglevel", "warning"], {
    cwd: folder.value,
    stdio: ["ignore", "ignore", "inherit"],
  });
  try {
    const patience = { maxAttempts: Infinity, backoff: () => 10, timeout: 10_000 };
    await retry(() => probe(socket), { ...patience, signal: AbortSignal.any([signal, server.signal]) });
  } catch (error) {
    if (!server.signal.aborted) throw error;
    const ending = await server.exited;
    console.error(`redis-server ended before it was ready (${ending.signal ?? ending.code})`);
    return 1;
  }

  const env = { ...process.env, REDIS_SOCKET: socket };
  return await run(command, args, { env, check: false });
});
