import { promised } from "../../core/callbacks.ts";
import type { Adapter, Closing } from "./adapter.ts";
import { type Announcer, connectionsOf } from "./server_connections.ts";

/** A server of `node:net`, or of a module that builds on it. */
export interface NetServer extends Announcer {
  off(name: string, listener: (...args: never[]) => void): unknown;
}

/** Whether this is a server of `node:net`, or of a module that builds on it. */
export function isNetServer(value: object): value is NetServer {
  return "getConnections" in value && "listening" in value && "prependListener" in value;
}

/** Waits for `close`, which stops the server. A server that something else has stopped already is no failure. */
export function closeNetServer(server: NetServer, close: () => unknown): Closing & { done: Promise<unknown> } {
  return {
    done: promised(close).catch(ignoreNotRunning),
    force() {
      for (const connection of connectionsOf(server)) connection.destroy();
    },
    waitsForever: true,
  };
}

function ignoreNotRunning(error: { code?: unknown } | undefined): void {
  if (error?.code !== "ERR_SERVER_NOT_RUNNING") throw error;
}

/** A server of `node:net` or `node:tls`. Its protocol is unknown, so no connection is cut before a timeout. */
export const netServer: Adapter<NetServer> = {
  matches: isNetServer,
  close: (server, { dispose }) => closeNetServer(server, dispose),
};
