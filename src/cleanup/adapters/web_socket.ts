import { noop } from "../../core/callbacks.ts";
import type { Adapter, Closing } from "./adapter.ts";

interface Socket {
  readonly readyState: number;
  readonly OPEN: number;
  readonly CLOSED: number;
  addEventListener(name: string, listener: () => void): void;
  close(code: number): void;
  terminate?(): void;
}

/** The close code for "internal error". */
const INTERNAL_ERROR = 1011;

/** Stands in for it in the web's API, which lets a program send only 1000, and 3000 to 4999. */
const PRIVATE_INTERNAL_ERROR = 4011;

/** A WebSocket, of the web or of `ws`, whose `close` only begins the closing handshake. */
export const webSocket: Adapter<Socket> = {
  matches: (value) => "bufferedAmount" in value && isUnclosed(value as Partial<Socket>),
  close: (socket, { dispose }) => closeSocket(socket, dispose),
  abort(socket) {
    if (socket.readyState !== socket.OPEN) return undefined;
    return closeSocket(socket, () => socket.close(socket.terminate ? INTERNAL_ERROR : PRIVATE_INTERNAL_ERROR));
  },
};

function isUnclosed({ readyState, CLOSED }: Partial<Socket>): boolean {
  return readyState !== undefined && CLOSED !== undefined && readyState < CLOSED;
}

function closeSocket(socket: Socket, close: () => unknown): Closing {
  const done = new Promise<void>((resolve) => socket.addEventListener("close", () => resolve()));
  // To close one that is still connecting is an error event, which `ws` throws if nothing listens.
  socket.addEventListener("error", noop);
  close();
  return { done, force: () => socket.terminate?.() };
}
