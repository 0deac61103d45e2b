import { aggregate, type Failure } from "../core/aggregate.ts";
import { noop } from "../core/callbacks.ts";
import { badOption, checkCallbacks, checkInterval, checkOptions } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { TimeoutError } from "../core/errors.ts";
import { sleep, timeoutError, within } from "../core/race.ts";
import { EtcdMember, EtcdRefusal, type EtcdStoreOptions } from "./member.ts";

// etcd's JSON has bytes in base64 and 64-bit numbers as strings, and leaves out what is empty, zero or false.

export interface Header {
  cluster_id: string;
  revision: string;
}

export interface Pair {
  key: string;
  value?: string;
  create_revision: string;
  mod_revision: string;
  lease?: string;
}

export interface RangeReply {
  header: Header;
  kvs?: Pair[];
  more?: boolean;
  count?: string;
}

export interface TxnReply {
  header: Header;
  succeeded?: boolean;
  responses?: { response_range?: Omit<RangeReply, "header">; response_txn?: TxnReply }[];
}

export const ETCD_OPTIONS = ["endpoints", "auth", "fetch", "requestTimeout"] as const;

// gRPC status codes.
export const NOT_FOUND = 5;
export const FAILED_PRECONDITION = 9;
const RESOURCE_EXHAUSTED = 8;
/** Those that another member would give too: a bad argument, and the like. */
const FINAL = [3, NOT_FOUND, 7, RESOURCE_EXHAUSTED, FAILED_PRECONDITION, 11, 16];

const PAUSE_BETWEEN_ROUNDS = 50;

/** Whether etcd has turned a request down for good, and so has not acted on it. */
function isFinal(error: unknown): error is EtcdRefusal {
  return error instanceof EtcdRefusal && FINAL.includes(error.status) && !/too many requests/.test(error.message);
}

export interface PostOptions {
  /** A refusal with this status gives an empty reply. */
  expected?: number;
  /** The most that one member may take, if that is less than `requestTimeout` and there are others to ask. */
  patience?: number;
  /** For how long to go round the members again while they are there but cannot answer, as during an election. */
  persistence?: number;
  /** For a request that is not safe to repeat. It moves on only if it certainly did nothing, or else is `Unanswered`. */
  once?: boolean;
  signal?: AbortSignal;
}

/** A request that must not be repeated may have been carried out. */
export class Unanswered extends Error {}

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

  async post<R>(path: string, body: object, options: PostOptions = {}): Promise<R> {
    const { expected, patience = Infinity, persistence = 0, once, signal } = options;
    const { length } = this.#members;
    const timeout = Math.min(this.#timeout, length > 1 ? patience : Infinity);
    const bounds = { timeout, signal, expired: () => timeoutError("get an answer", timeout), onError: noop };
    for (const deadline = now() + persistence;; await sleep(PAUSE_BETWEEN_ROUNDS, signal)) {
      const failures: Failure[] = [];
      for (let index = this.#current; failures.length < length; index = (index + 1) % length) {
        const member = this.#members[index]!;
        const delivery = { mayHaveArrived: false, once };
        try {
          signal?.throwIfAborted();
          const reply = await within(
            (signal) => member.post<R & { header?: Header }>(path, body, signal, delivery),
            bounds,
          );
          this.clusterId = reply.header?.cluster_id ?? this.clusterId;
          return reply;
        } catch (error) {
          // etcd makes the write that fills its quota, and then reports that there is no space.
          if (isFinal(error) && !(once && /NOSPACE/.test(error.message))) {
            if (error.status === expected) return {} as R;
            throw error;
          }
          if (this.#current === index && !signal?.aborted) this.#current = (index + 1) % length;
          if (once && delivery.mayHaveArrived) throw new Unanswered(undefined, { cause: error });
          signal?.throwIfAborted();
          failures.push({ error, label: member.url });
        }
      }
      const mayPass = failures.some(({ error }) => error instanceof EtcdRefusal || error instanceof TimeoutError);
      if (!mayPass || now() + PAUSE_BETWEEN_ROUNDS >= deadline) throw aggregate("reach etcd", failures);
    }
  }

  /** The messages of a streaming call to the member that answered last. */
  stream<R>(path: string, body: object, signal: AbortSignal): AsyncGenerator<R> {
    return this.#members[this.#current]!.stream(path, body, signal);
  }
}
