import { aggregate, type Failure } from "../core/aggregate.ts";
import { noop } from "../core/callbacks.ts";
import { badOption, checkCallbacks, checkInterval, checkOptions } from "../core/options/checks.ts";
import { now } from "../core/time/clock.ts";
import { TimeoutError } from "../core/errors.ts";
import { sleep, timeoutError, within } from "../core/abort/race.ts";
import { isInstance } from "../core/thrown.ts";
import { type Delivery, EtcdMember, EtcdRefusal, type EtcdStoreOptions } from "./member.ts";
import type { Header } from "./wire.ts";

/** The names in `EtcdStoreOptions`. */
export const ETCD_OPTIONS = ["endpoints", "auth", "fetch", "requestTimeout"] as const;

const PAUSE_BETWEEN_ROUNDS = 50;

/** Whether etcd has turned a request down for good, and has not acted on it in a way that matters. */
function isFinal(error: unknown, { once }: PostOptions): error is EtcdRefusal {
  if (!isInstance(error, EtcdRefusal)) return false;
  if (error.kind === "no space") return !once;
  return error.kind !== "transient" && error.kind !== "learner";
}

/** Whether the member is there, and so may answer in the next round. */
function mayPass({ error }: Failure): boolean {
  return isInstance(error, EtcdRefusal) || isInstance(error, TimeoutError);
}

/** How one request is sent. */
export interface PostOptions {
  /** A refusal with this status gives an empty reply. */
  expected?: number;
  /** The most that one member may take, if that is less than `requestTimeout` and there are others to ask. */
  patience?: number;
  /** For how long to go round the members again while they are there but cannot answer, as during an election. */
  persistence?: number;
  /** For a request that is not safe to repeat. It moves on only if it certainly did nothing, or else is `Unanswered`. */
  once?: boolean;
  /** For a read that can ask for less. The first member that takes too long ends it, with `TooSlow`. */
  stopOnTimeout?: boolean;
  signal?: AbortSignal;
}

/** A request that must not be repeated may have been carried out. */
export class Unanswered extends Error {}

/** A member took too long over a request with `stopOnTimeout`. The next request goes to the next member. */
export class TooSlow extends Error {}

/** Sends JSON requests to whichever member of an etcd cluster answers. */
export class EtcdClient {
  readonly #members: EtcdMember[];
  readonly #timeout: number;
  #current = 0;
  /** As of the last answer. */
  clusterId: string | undefined;

  constructor(action: string, options: EtcdStoreOptions) {
    const { endpoints, auth, requestTimeout = 2000 } = checkOptions(action, options);
    if (
      !Array.isArray(endpoints) || endpoints.length === 0 || !endpoints.every((url) => /^https?:\/\/[^@]+$/.test(url))
    ) {
      // The value is not shown, as it may hold a password.
      throw new TypeError(`Cannot ${action}: "endpoints" must be one or more http or https URLs, with no user in them`);
    }
    if (auth !== undefined && (typeof auth?.name !== "string" || typeof auth.password !== "string")) {
      throw badOption(action, "auth", "an object with a name and a password", typeof auth);
    }
    checkCallbacks(action, options, "fetch");
    this.#timeout = checkInterval(action, "requestTimeout", requestTimeout);
    this.#members = endpoints.map((url) => new EtcdMember(url, options, requestTimeout));
  }

  /** Asks each member in turn, beginning with the one that answered last. */
  async post<R>(path: string, body: object, options: PostOptions = {}): Promise<R> {
    const { expected, patience = Infinity, persistence = 0, once, signal } = options;
    const count = this.#members.length;
    const timeout = count > 1 ? Math.min(this.#timeout, patience) : this.#timeout;
    const bounds = { timeout, signal, expired: () => timeoutError("get an answer", timeout), onError: noop };
    const deadline = now() + persistence;
    while (true) {
      const failures: Failure[] = [];
      for (let index = this.#current; failures.length < count; index = (index + 1) % count) {
        const member = this.#members[index]!;
        const delivery: Delivery = { mayHaveArrived: false, once };
        try {
          signal?.throwIfAborted();
          const send = (signal: AbortSignal) => member.post<R & { header?: Header }>(path, body, signal, delivery);
          const reply = await within(send, bounds);
          this.clusterId = reply.header?.cluster_id ?? this.clusterId;
          return reply;
        } catch (error) {
          if (isFinal(error, options)) {
            if (error.status === expected) return {} as R;
            throw error;
          }
          if (this.#current === index && !signal?.aborted) this.#current = (index + 1) % count;
          if (once && delivery.mayHaveArrived) throw new Unanswered(undefined, { cause: error });
          signal?.throwIfAborted();
          if (options.stopOnTimeout && isInstance(error, TimeoutError)) throw new TooSlow(undefined, { cause: error });
          failures.push({ error, label: member.url });
        }
      }
      const outOfTime = now() + PAUSE_BETWEEN_ROUNDS >= deadline;
      if (outOfTime || !failures.some(mayPass)) throw aggregate("reach etcd", failures);
      await sleep(PAUSE_BETWEEN_ROUNDS, signal);
    }
  }

  /** One request to the member that answered last. Its failure has no bearing on where other requests go. */
  peek<R>(path: string, body: object, signal: AbortSignal): Promise<R> {
    return this.#members[this.#current]!.post<R>(path, body, signal, { mayHaveArrived: false });
  }

  /** The messages of a streaming call to the member that answered last. */
  stream<R>(path: string, body: object, signal: AbortSignal): AsyncGenerator<R> {
    return this.#members[this.#current]!.stream(path, body, signal);
  }
}
