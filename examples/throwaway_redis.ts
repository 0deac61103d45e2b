// Runs a command against a Redis server of its own, and leaves nothing behind, however it ends.
// Usage: throwaway_redis.ts COMMAND [ARGUMENT...]. The command finds the server's socket in $REDIS_SOCKET:
//   throwaway_redis.ts sh -c 'redis-cli -s "$REDIS_SOCKET" ping'
import { access } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";
import { retry } from "../mod.ts";
import { main, run, spawn, tempDir } from "../src/system/mod.ts";

await main(async ({ signal }) => {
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
  const isRetriable = () => server.value.exitCode === null;
  await retry(() => access(socket), { maxAttempts: Infinity, backoff: () => 10, isRetriable, timeout: 10_000, signal });

  const env = { ...process.env, REDIS_SOCKET: socket };
  return await run(command, args, { env, signal, check: false });
});
