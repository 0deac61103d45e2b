import { explain } from "../core/aggregate.ts";
import { isInstance } from "../core/thrown.ts";
import { type EtcdClient, type PostOptions, TooSlow, Unanswered } from "../etcd/client.ts";
import { EtcdRefusal } from "../etcd/member.ts";
import { exceededLimit } from "../etcd/wire.ts";
import { ConflictError, OutcomeUnknownError } from "./errors.ts";

/** Long enough for an election. */
const PERSISTENCE = 5000;

function explained(action: string, error: unknown): Error {
  if (isInstance(error, Unanswered)) {
    return new OutcomeUnknownError(`Cannot ${action} for certain: it may have been written: ${explain(error.cause)}`, {
      cause: error.cause,
    });
  }
  const limit = isInstance(error, EtcdRefusal) ? exceededLimit(error.status, error.message) : undefined;
  const because = (why: string) => `Cannot ${action}: ${why}: ${(error as EtcdRefusal).message}`;
  switch (limit) {
    case "operations":
      return new RangeError(because("it has more keys than etcd's --max-txn-ops allows"), { cause: error });
    case "bytes":
      return new RangeError(because("it is larger than etcd's --max-request-bytes"), { cause: error });
    case "history":
      return new ConflictError(because("etcd no longer has its snapshot"), { cause: error });
    default:
      return new Error(`Cannot ${action}: ${explain(error)}`, { cause: error });
  }
}

/** The requests of one call, under its `signal` and `timeout`. */
export class Requests {
  /** The call, as it reads after "Cannot". */
  readonly action: string;
  readonly signal: AbortSignal | undefined;
  readonly #client: EtcdClient;

  constructor(client: EtcdClient, action: string, signal: AbortSignal | undefined) {
    this.#client = client;
    this.action = action;
    this.signal = signal;
  }

  /** Unknown until etcd has answered once. */
  get clusterId(): string | undefined {
    return this.#client.clusterId;
  }

  read<R>(path: string, body: object): Promise<R> {
    return this.#post(path, body, {});
  }

  /** Gives `undefined` as soon as a member takes too long, for a caller who can ask for less. */
  async tryRead<R>(path: string, body: object): Promise<R | undefined> {
    try {
      return await this.#post<R>(path, body, { stopOnTimeout: true });
    } catch (error) {
      if (isInstance(error, TooSlow)) return undefined;
      throw error;
    }
  }

  /** Never sent twice. */
  write<R>(path: string, body: object): Promise<R> {
    return this.#post(path, body, { once: true });
  }

  async #post<R>(path: string, body: object, options: PostOptions): Promise<R> {
    const { signal } = this;
    try {
      return await this.#client.post<R>(path, body, { ...options, signal, persistence: PERSISTENCE });
    } catch (error) {
      const isAbort = signal?.aborted && error === signal.reason;
      throw isAbort || isInstance(error, TooSlow) ? error : explained(this.action, error);
    }
  }
}
