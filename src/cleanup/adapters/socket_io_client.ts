import { type Adapter, nextEvent } from "./adapter.ts";

interface SocketIoClient {
  readonly io?: {
    readonly engine?: { readonly readyState: string; once(name: string, listener: () => void): unknown };
  };
}

/** A socket of socket.io-client, whose `close` returns while its last packets are still to be sent. */
export const socketIoClient: Adapter<SocketIoClient> = {
  matches: (value) => "sendBuffer" in value && "io" in value,
  close(socket, { dispose }) {
    const engine = socket.io?.engine;
    const disposed = dispose();
    // The connection stays open while the socket of another namespace shares it.
    return { done: engine?.readyState === "closing" ? nextEvent(engine, "close") : disposed };
  },
};
