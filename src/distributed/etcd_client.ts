import { aggregate, type Failure } from "../core/aggregate.ts";
import { noop } from "../core/callbacks.ts";
import { badOption, checkCallbacks, checkInterval, checkOptions } from "../core/checks.ts";
import { timeoutError, within } from "../core/race.ts";
import { warnOfUnknown } from "../core/unknown_options.ts";

/** Options for {@linkcode etcdStore}. Only `endpoints` is required. */
export interface EtcdStoreOptions {
  /** The members' client URLs. When one fails, the next is used. */
  endpoints: readonly string[];
  /** The user, if etcd has authentication on. */
  auth?: { name: string; password: string };
  /** In place of the global `fetch`, as for client certificates. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Milliseconds that an endpoint may take to answer. Default: 2,000. */
  requestTimeout?: number;
}

// gRPC status codes.
export const NOT_FOUND = 5;
export const FAILED_PRECONDITION = 9;
const UNAUTHENTICATED = 16;
/** Those that another member would give too: a bad argument, and the like. */
const FINAL = [3, NOT_FOUND, 7, FAILED_PRECONDITION, 11, UNAUTHENTICATED];

class Refusal extends Error {
  readonly status: number;

  constructor(message: string, status: number) {
    super(message);
    this.status = status;
  }
}

/** Sends JSON requests to whichever member of an etcd cluster answers. All of ours are safe to repeat. */
export class EtcdClient {
  readonly #options: EtcdStoreOptions;
  readonly #endpoints: string[];
  readonly #timeout: number;
  #current = 0;
  #token: string | undefined;

  constructor(options: EtcdStoreOptions) {
    const action = "create etcd store";
    const { endpoints, auth, requestTimeout = 2000 } = this.#options = checkOptions(action, options);
    warnOfUnknown(action, options, ["endpoints", "auth", "fetch", "requestTimeout"]);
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
    this.#endpoints = endpoints.map((url) => url.replace(/\/+$/, ""));
    this.#timeout = checkInterval(action, "requestTimeout", requestTimeout);
  }

  /** Gives an empty reply in place of a refusal with the `expected` status. */
  async post<R>(path: string, body: object, { expected = 0, patience = Infinity } = {}): Promise<Partial<R>> {
    const failures: Failure[] = [];
    const { length } = this.#endpoints;
    const timeout = Math.min(this.#timeout, patience);
    for (let index = this.#current; failures.length < length; index = (index + 1) % length) {
      const endpoint = this.#endpoints[index]!;
      try {
        const expired = () => timeoutError("get an answer", timeout);
        return await within((signal) => this.#send<R>(endpoint, path, body, signal), {
          timeout,
          expired,
          onError: noop,
        });
      } catch (error) {
        if (error instanceof Refusal && error.status === expected) return {};
        if (error instanceof Refusal && FINAL.includes(error.status)) throw error;
        failures.push({ error, label: endpoint });
        if (this.#current === index) this.#current = (index + 1) % length;
      }
    }
    throw aggregate("reach etcd", failures);
  }

  async #send<R>(endpoint: string, path: string, body: object, signal: AbortSignal): Promise<R> {
    const { auth } = this.#options;
    if (!auth) return await this.#request<R>(endpoint, path, body, signal);
    for (let fresh = false;; fresh = true) {
      // A login under way is not shared, since it hangs if its endpoint does.
      const token = this.#token ??=
        (await this.#request<{ token: string }>(endpoint, "auth/authenticate", auth, signal)).token;
      try {
        return await this.#request<R>(endpoint, path, body, signal, token);
      } catch (error) {
        // Tokens expire, are lost when a member restarts, and go stale when users or roles change.
        const stale = error instanceof Refusal &&
          (error.status === UNAUTHENTICATED || /auth store/.test(error.message));
        if (stale && this.#token === token) this.#token = undefined;
        if (!stale || fresh) throw error;
      }
    }
  }

  async #request<R>(endpoint: string, path: string, body: object, signal: AbortSignal, token?: string): Promise<R> {
    const { fetch = globalThis.fetch } = this.#options;
    const response = await fetch(`${endpoint}/v3/${path}`, {
      method: "POST",
      headers: { "content-type": "application/json", ...token && { authorization: token } },
      body: JSON.stringify(body),
      redirect: "error",
      signal,
    });
    const text = await response.text();
    if (!text.startsWith("{")) {
      throw new Error(`Cannot use ${path} of etcd: HTTP ${response.status} ${text.slice(0, 100)}`);
    }
    // A streaming call wraps each message in `result`, or in `error`, and answers 200 either way.
    const reply = JSON.parse(path === "lease/keepalive" ? text.split("\n", 1)[0]! : text);
    if (response.ok && !reply.error) return reply.result ?? reply;
    const { message, code, grpc_code } = typeof reply.error === "object" ? reply.error : reply;
    throw new Refusal(`Cannot use ${path} of etcd: ${message ?? reply.error}`, grpc_code ?? code);
  }
}
