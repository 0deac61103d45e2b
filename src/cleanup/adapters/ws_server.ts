import { promised } from "../../core/callbacks.ts";
import type { Adapter } from "./adapter.ts";
import { type ClosesWithCallback, closeWithCallback, hasDisposeMethod } from "./callback_close.ts";

interface WsServer extends ClosesWithCallback {
  /** Absent with `clientTracking: false`. */
  readonly clients?: Iterable<{ terminate(): void }>;
}

/** A server of the `ws` package, which calls back once its clients have left. */
export const wsServer: Adapter<WsServer> = {
  matches: (value) => "shouldHandle" in value && "handleUpgrade" in value,
  close(server, { dispose }) {
    const force = () => {
      for (const client of server.clients ?? []) client.terminate();
    };
    if (hasDisposeMethod(server)) return { done: dispose(), force, waitsForever: true };
    return { done: promised(() => closeWithCallback(server).done).catch(ignoreClosedAlready), force };
  },
};

// This error of `ws` has no code.
function ignoreClosedAlready(error: { message?: unknown } | undefined): void {
  if (error?.message !== "The server is not running") throw error;
}
