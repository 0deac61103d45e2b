import { noop } from "../core/callbacks.ts";
import { race, sleep } from "../core/abort/race.ts";
import { show } from "../core/text.ts";
import { UNAVAILABLE } from "./status.ts";

/** What is needed of a client. Every client of `@grpc/grpc-js` has it. */
export interface GrpcClient {
  /** The client's channel. */
  getChannel(): {
    getConnectivityState(tryToConnect: boolean): number;
    watchConnectivityState(state: number, deadline: number, callback: (error?: Error) => void): void;
  };
  /** Closes the channel. */
  close(): void;
}

type Channel = ReturnType<GrpcClient["getChannel"]>;

const IDLE = 0;
export const CONNECTING = 1;
export const READY = 2;
const TRANSIENT_FAILURE = 3;
const SHUTDOWN = 4;

/** A channel did not become ready. It has the status that a call on that channel would have got. */
class ConnectError extends Error {
  readonly code: number = UNAVAILABLE;

  constructor(address: string, why: string) {
    super(`Cannot connect to ${show(address)}: ${why}`);
  }
}

/** A failure to connect that is about certificates or the protocol, which waiting does not mend. */
export class TlsHandshakeError extends ConnectError {}

/** Reads the state, without making an idle channel connect. */
export function stateOf(channel: Channel): number {
  const tryToConnect = false;
  return channel.getConnectivityState(tryToConnect);
}

function startConnecting(channel: Channel): void {
  const tryToConnect = true;
  channel.getConnectivityState(tryToConnect);
}

// A channel that has just begun to connect has its name resolution queued, which would reopen it after a close. One that
// is closed as it announces a change of state keeps its connection.
export async function closeClient(client: GrpcClient): Promise<void> {
  await sleep(0);
  client.close();
}

// Not the client's own waitForReady: that asks to connect at every change of state, which reopens a closed channel.
export async function waitUntilReady(client: GrpcClient, address: string, signal: AbortSignal): Promise<void> {
  const channel = client.getChannel();
  while (true) {
    const state = stateOf(channel);
    if (state === READY) return;
    if (state === SHUTDOWN) throw new ConnectError(address, "its channel was closed");
    if (state === TRANSIENT_FAILURE) throw failureOf(channel, address);
    const changed = new Promise((resolve) => channel.watchConnectivityState(state, Infinity, resolve));
    if (state === IDLE) startConnecting(channel);
    await race(changed, { signal, expired: noop });
  }
}

/** Where grpc-js keeps the reason for a failure. It gives that only to a call, and one made to ask could reach the server. */
interface ChannelInternals {
  internalChannel?: { currentPicker?: { status?: { details?: unknown } } };
}

const TLS_WORDS = /certificate|altnames|SSL routines/i;
const NETWORK_FAILURE = /\b(connect|getaddrinfo) E[A-Z]+|Name resolution failed/;
const EMPTY_NOTE = /\.? Resolution note: *$/;

function failureOf(channel: Channel, address: string): ConnectError {
  const details = (channel as ChannelInternals).internalChannel?.currentPicker?.status?.details;
  if (typeof details !== "string") return new ConnectError(address, "it is unreachable, or the TLS handshake failed");
  const reason = details.replace(EMPTY_NOTE, "");
  // The address or path in a network failure may have such words in it too.
  if (TLS_WORDS.test(details) && !NETWORK_FAILURE.test(details)) {
    return new TlsHandshakeError(address, `the TLS handshake failed: ${reason}`);
  }
  return new ConnectError(address, `it is unreachable: ${reason}`);
}
