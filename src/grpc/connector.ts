import { onAbort } from "../core/abort/abort.ts";
import type { Drain } from "../core/close/drain.ts";
import { now } from "../core/time/clock.ts";
import { closeClient, CONNECTING, type GrpcClient, stateOf, waitUntilReady } from "./client.ts";

/** How long gRPC's own specification gives an attempt to connect. */
const FIRST_PATIENCE = 20_000;

/** A channel that is on its way to a server. */
interface Dial<C> {
  readonly client: C;
  readonly since: number;
  /** Milliseconds after which it is replaced by a new one. Each replacement lasts twice as long. */
  readonly patience: number;
}

/**
 * Makes clients whose channels are ready. grpc-js cannot close a socket that is still in its handshake, so a channel
 * that was given up on is kept for the next attempt: against a silent server each new one would leave another.
 */
export class Connector<C extends GrpcClient> {
  readonly #makeClient: (address: string) => C;
  readonly #unfinished = new Map<string, Set<Dial<C>>>();
  readonly #drain: Drain;

  /** `drain` is the pool's. Its close closes the channels that are kept here, and waits for that. */
  constructor(makeClient: (address: string) => C, drain: Drain) {
    this.#makeClient = makeClient;
    this.#drain = drain;
    onAbort(drain.signal, () => this.#dropAll());
  }

  async connect(address: string, signal: AbortSignal): Promise<C> {
    const dial = this.#resumeOrDial(address);
    try {
      await waitUntilReady(dial.client, address, signal);
      return dial.client;
    } catch (error) {
      const isStillConnecting = !this.#drain.closed && stateOf(dial.client.getChannel()) === CONNECTING;
      if (isStillConnecting) this.#keep(address, dial);
      else await closeClient(dial.client);
      throw error;
    }
  }

  #dropAll(): void {
    for (const [address, dials] of this.#unfinished) {
      for (const dial of dials) this.#drop(address, dial);
    }
  }

  #resumeOrDial(address: string): Dial<C> {
    const [old] = this.#unfinished.get(address) ?? [];
    if (old && now() < old.since + old.patience) {
      this.#forget(address, old);
      return old;
    }
    if (old) this.#drop(address, old);
    return { client: this.#makeClient(address), since: now(), patience: old ? 2 * old.patience : FIRST_PATIENCE };
  }

  #keep(address: string, dial: Dial<C>): void {
    const dials = this.#unfinished.get(address) ?? new Set();
    dials.add(dial);
    this.#unfinished.set(address, dials);
    dial.client.getChannel().watchConnectivityState(CONNECTING, Infinity, () => this.#drop(address, dial));
  }

  #forget(address: string, dial: Dial<C>): void {
    const dials = this.#unfinished.get(address);
    dials?.delete(dial);
    if (dials?.size === 0) this.#unfinished.delete(address);
  }

  /** Closes a dial, unless an attempt has resumed it. */
  #drop(address: string, dial: Dial<C>): void {
    if (!this.#unfinished.get(address)?.has(dial)) return;
    this.#forget(address, dial);
    this.#drain.track(() => closeClient(dial.client));
  }
}
