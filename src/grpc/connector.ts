import { noop } from "../core/callbacks.ts";
import { now } from "../core/time/clock.ts";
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

const IDLE = 0;
const CONNECTING = 1;
export const READY = 2;
const TRANSIENT_FAILURE = 3;
const SHUTDOWN = 4;

/** How long gRPC's own specification gives an attempt to connect. */
const FIRST_PATIENCE = 20_000;

/** A channel that is on its way to a server. */
interface Dial<C> {
  readonly client: C;
  /** It is replaced by a new one after this. Each replacement lasts twice as long. */
  readonly since: number;
  readonly patience: number;
}

/** Whether a failure to connect is about certificates or the protocol, which waiting does not mend. */
export function isTlsFailure(error: unknown): boolean {
  return /^Cannot connect to ".*?": the TLS handshake failed/.test(Object(error).message);
}

/**
 * Makes clients whose channels are ready. grpc-js cannot close a socket that is still in its handshake, so a channel
 * that was given up on is kept for the next attempt: against a silent server each new one would leave another.
 */
export class Connector<C extends GrpcClient> {
  readonly #makeClient: (address: string) => C;
  readonly #unfinished = new Map<string, Set<Dial<C>>>();
  #closed = false;

  constructor(makeClient: (address: string) => C) {
    this.#makeClient = makeClient;
  }

  async connect(address: string, signal: AbortSignal): Promise<C> {
    const dial = this.#resumeOrDial(address);
    try {
      await ready(dial.client, address, signal);
      return dial.client;
    } catch (error) {
      if (!this.#closed && dial.client.getChannel().getConnectivityState(false) === CONNECTING) {
        this.#keep(address, dial);
      } else await closeClient(dial.client);
      throw error;
    }
  }

  close(): void {
    this.#closed = true;
    for (const [address, dials] of this.#unfinished) for (const dial of dials) this.#drop(address, dial);
  }

  #resumeOrDial(address: string): Dial<C> {
    const [old] = this.#unfinished.get(address) ?? [];
    if (old && now() < old.since + old.patience) {
      this.#take(address, old);
      return old;
    }
    if (old) this.#drop(address, old);
    return { client: this.#makeClient(address), since: now(), patience: old ? 2 * old.patience : FIRST_PATIENCE };
  }

  #keep(address: string, dial: Dial<C>): void {
    this.#unfinished.set(address, (this.#unfinished.get(address) ?? new Set<Dial<C>>()).add(dial));
    dial.client.getChannel().watchConnectivityState(CONNECTING, Infinity, () => this.#drop(address, dial));
  }

  #take(address: string, dial: Dial<C>): boolean {
    const dials = this.#unfinished.get(address);
    if (!dials?.delete(dial)) return false;
    if (dials.size === 0) this.#unfinished.delete(address);
    return true;
  }

  #drop(address: string, dial: Dial<C>): void {
    if (this.#take(address, dial)) closeClient(dial.client);
  }
}

// A channel that has just begun to connect has its name resolution queued, which would reopen it after a close. One that
// is closed as it announces a change of state keeps its connection.
export async function closeClient(client: GrpcClient): Promise<void> {
  await sleep(0);
  client.close();
}

// Not the client's own waitForReady: that asks to connect at every change of state, which reopens a closed channel.
async function ready(client: GrpcClient, address: string, signal: AbortSignal): Promise<void> {
  const channel = client.getChannel();
  for (let state: number; (state = channel.getConnectivityState(false)) !== READY;) {
    if (state === SHUTDOWN || state === TRANSIENT_FAILURE) {
      const why = state === SHUTDOWN ? "its channel was closed" : whyNotConnected(channel);
      throw Object.assign(new Error(`Cannot connect to ${show(address)}: ${why}`), { code: UNAVAILABLE });
    }
    const changed = new Promise((resolve) => channel.watchConnectivityState(state, Infinity, resolve));
    if (state === IDLE) channel.getConnectivityState(true);
    await race(changed, { signal, expired: noop });
  }
}

// grpc-js gives the reason only to a call, and one made to find out could reach the server. This is where it keeps it.
function whyNotConnected(channel: object): string {
  const details: unknown = Reflect.get(channel, "internalChannel")?.currentPicker?.status?.details;
  if (typeof details !== "string") return "it is unreachable, or the TLS handshake failed";
  // An address or a path may have such words in it too.
  const isTls = /certificate|altnames|SSL routines/i.test(details) &&
    !/\b(connect|getaddrinfo) E[A-Z]+|Name resolution failed/.test(details);
  return `${isTls ? "the TLS handshake failed" : "it is unreachable"}: ${
    details.replace(/\.? Resolution note: *$/, "")
  }`;
}
