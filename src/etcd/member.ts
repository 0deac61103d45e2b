import { noop } from "../core/callbacks.ts";
import { race, timeoutError, within } from "../core/race.ts";
import { show } from "../core/text.ts";

/** Options for {@linkcode etcdStore}. Only `endpoints` is required. */
export interface EtcdStoreOptions {
  /** The members' client URLs. When one fails, the next is used. */
  endpoints: readonly string[];
  /** The user, if etcd has authentication on. While it is off, this does no harm. */
  auth?: { name: string; password: string };
  /** In place of the global `fetch`, as for client certificates. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Milliseconds that an endpoint may take to answer. Default: 2,000. */
  requestTimeout?: number;
}

const UNAUTHENTICATED = 16;

/** An error that etcd has answered with. `status` is a gRPC code. */
export class EtcdRefusal extends Error {
  readonly status: number;

  constructor(message: string, status: number) {
    super(message);
    this.status = status;
  }
}

/** Tracks one request to one member. */
export interface Delivery {
  /** False for as long as it is certain that etcd has not acted on it. */
  mayHaveArrived: boolean;
  /** Whether it must not be sent twice. */
  readonly once?: boolean;
}

// How the three runtimes say that no connection, or no TLS session, came about.
const NEVER_CONNECTED =
  /ECONNREFUSED|ConnectionRefused|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|FailedToOpenSocket|client error \(Connect\)|connect E(HOST|NET)UNREACH|CERT_|_CERT|UNABLE_TO_VERIFY/;

const ADVICE: [RegExp, string][] = [
  [/^HTTP 404/, 'is this etcd 3.4 or later? Started from a config file, 3.4 needs "enable-grpc-gateway: true"'],
  [/CommonName/, "with authentication on, etcd's JSON API takes only a client certificate that has no Common Name"],
  [/database space exceeded/, "etcd has raised its NOSPACE alarm, and takes no writes until that is disarmed"],
];

function complaint(path: string, text: string): string {
  const advice = ADVICE.find(([pattern]) => pattern.test(text))?.[1];
  return `Cannot use ${path} of etcd: ${text}${advice ? ` (${advice})` : ""}`;
}

/** `fetch` keeps the reason for a failure in a chain of causes. */
function reasonOf(error: unknown, depth = 0): string {
  const { message, code, cause, errors } = Object(error);
  const inner = depth < 4 ? cause ?? errors?.[0] : undefined;
  const own = [message ?? show(error), typeof code === "string" && !message?.includes(code) && `(${code})`];
  return [own.filter(Boolean).join(" "), inner !== undefined && reasonOf(inner, depth + 1)].filter(Boolean).join(": ");
}

/** The message of a reply, or of one line of a stream, which wraps each in `result` or `error` and answers 200 either way. */
function unwrap<R>(path: string, text: string, ok: boolean): R {
  const reply = JSON.parse(text);
  if (ok && !reply.error) return reply.result ?? reply;
  const { message, code, grpc_code } = typeof reply.error === "object" ? reply.error : reply;
  throw new EtcdRefusal(complaint(path, message ?? reply.error), grpc_code ?? code);
}

// Tokens expire, are lost when a member restarts, and go stale when users or roles change. None will do once auth is on.
function needsLogin(error: unknown): boolean {
  return error instanceof EtcdRefusal &&
    (error.status === UNAUTHENTICATED || /auth store|user name is empty/.test(error.message));
}

// Deno's `fetch` sends a request again by itself when a reused connection is lost, unless its body can be read only once.
function unrepeatable(text: string): { body: ReadableStream; duplex: "half" } {
  const body = new ReadableStream({
    start(controller) {
      controller.enqueue(new TextEncoder().encode(text));
      controller.close();
    },
  });
  // A user's `fetch` may log or sign the body.
  return { body: Object.assign(body, { toString: () => text }), duplex: "half" };
}

/** One endpoint, and the login that all requests to it share: each costs etcd a bcrypt check. */
export class EtcdMember {
  readonly url: string;
  readonly #options: EtcdStoreOptions;
  readonly #timeout: number;
  /** Gives an empty token while authentication is off. */
  #login: Promise<string> | undefined;

  constructor(url: string, options: EtcdStoreOptions, timeout: number) {
    this.url = url.replace(/\/+$/, "");
    this.#options = options;
    this.#timeout = timeout;
  }

  async post<R>(path: string, body: object, signal: AbortSignal, delivery: Delivery): Promise<R> {
    for (let attempt = 1;; attempt++) {
      const login = this.#logIn();
      const token = login && await race(login, { signal, expired: noop, onError: noop });
      try {
        return await this.#request(path, body, signal, token, delivery);
      } catch (error) {
        if (!login || !needsLogin(error)) throw error;
        delivery.mayHaveArrived = false;
        if (this.#login === login) this.#login = undefined;
        // The second token may come from a login that began before the change.
        if (attempt === 3) throw error;
      }
    }
  }

  /** The messages of a streaming call, until `signal` aborts. */
  async *stream<R>(path: string, body: object, signal: AbortSignal): AsyncGenerator<R> {
    const response = await this.#fetch(path, body, signal, await this.#logIn());
    const reader = response.body!.getReader();
    const decoder = new TextDecoder();
    try {
      for (let text = "", chunk; !(chunk = await reader.read()).done;) {
        const lines = (text + decoder.decode(chunk.value, { stream: true })).split("\n");
        text = lines.pop()!;
        for (const line of lines) yield unwrap<R>(path, line, response.ok);
      }
    } finally {
      reader.cancel().catch(noop);
    }
  }

  // It has a time limit of its own, so that it ends for all if the endpoint hangs, and for none if one caller gives up.
  #logIn(): Promise<string> | undefined {
    const { auth } = this.#options;
    if (!auth || this.#login) return this.#login;
    const bounds = { timeout: this.#timeout, expired: () => timeoutError("log in", this.#timeout), onError: noop };
    const reply = within((signal) => this.#request<{ token: string }>("auth/authenticate", auth, signal), bounds);
    return this.#login = Promise.resolve(reply).then(({ token }) => token, (error) => {
      if (/authentication is not enabled/.test(error?.message)) return "";
      this.#login = undefined;
      throw error;
    });
  }

  async #request<R>(
    path: string,
    body: object,
    signal: AbortSignal,
    token?: string,
    delivery: Delivery = { mayHaveArrived: false },
  ): Promise<R> {
    let response, text;
    try {
      signal.throwIfAborted();
      delivery.mayHaveArrived = true;
      response = await this.#fetch(path, body, signal, token, delivery.once);
      text = await response.text();
    } catch (cause) {
      if (signal.aborted) throw cause;
      const reason = reasonOf(cause);
      if (!response && NEVER_CONNECTED.test(reason)) delivery.mayHaveArrived = false;
      throw new Error(complaint(path, reason), { cause });
    }
    if (text.startsWith("{")) {
      return unwrap(path, path === "lease/keepalive" ? text.split("\n", 1)[0]! : text, response.ok);
    }
    // A proxy's 502 or 504 says nothing of what became of the request.
    if (response.status >= 400 && response.status < 500) delivery.mayHaveArrived = false;
    throw new Error(complaint(path, `HTTP ${response.status} ${text.slice(0, 150).trim()}`));
  }

  #fetch(
    path: string,
    body: object,
    signal: AbortSignal,
    token: string | undefined,
    once?: boolean,
  ): Promise<Response> {
    const { fetch = globalThis.fetch } = this.#options;
    return fetch(`${this.url}/v3/${path}`, {
      method: "POST",
      headers: { "content-type": "application/json", ...token && { authorization: token } },
      ...once && "Deno" in globalThis ? unrepeatable(JSON.stringify(body)) : { body: JSON.stringify(body) },
      redirect: "error",
      signal,
    });
  }
}
