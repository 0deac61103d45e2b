import { linkAbort } from "../core/abort/link_abort.ts";
import { beginWait } from "../core/options/checks.ts";
import type { Drain } from "../core/close/drain.ts";
import { timeoutError } from "../core/abort/race.ts";
import type { WaitOptions } from "../core/types.ts";
import type { EtcdClient } from "../etcd/client.ts";
import { Requests } from "./requests.ts";

/** Admits calls to etcd, bounds each by its `signal` and `timeout`, and makes a close wait for them. */
export class Connection {
  readonly #client: EtcdClient;
  readonly #drain: Drain;
  /** Set while it serves work that a close waits for, whose calls must therefore go on. */
  #held = false;

  constructor(client: EtcdClient, drain: Drain) {
    this.#client = client;
    this.#drain = drain;
  }

  /** Runs one call. Unlike `within`, it lets an aborted write say whether it had left. */
  async call<R>(action: string, options: WaitOptions | undefined, work: (etcd: Requests) => Promise<R>): Promise<R> {
    beginWait(action, options);
    if (!this.#held) this.#drain.assertOpen(action);
    const { signal, timeout = Infinity } = options ?? {};
    const link = linkAbort(signal, { timeout, expired: () => timeoutError(action, timeout) });
    this.#drain.enter();
    try {
      return await work(new Requests(this.#client, action, link.signal));
    } finally {
      link.unlink();
      this.#drain.leave();
    }
  }

  /** Runs work of several calls. A close waits for it, and does not refuse the calls that it makes through `held`. */
  async hold<R>(action: string, work: (held: Connection) => Promise<R>): Promise<R> {
    this.#drain.assertOpen(action);
    const held = new Connection(this.#client, this.#drain);
    held.#held = true;
    this.#drain.enter();
    try {
      return await work(held);
    } finally {
      held.#held = false;
      this.#drain.leave();
    }
  }
}
