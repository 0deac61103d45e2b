import type { Adapter } from "./adapter.ts";

/** A server of `Bun.serve`, whose dispose method resets the connections. */
export const bunServer: Adapter<{ stop(): Promise<void> }> = {
  matches: (value) => "pendingWebSockets" in value,
  close: (server, { dispose }) => ({ done: server.stop().then(dispose), force: dispose }),
};
