import { noop } from "../core/callbacks.ts";
import { race, timeoutError, within } from "../core/abort/race.ts";
import { show } from "../core/text.ts";
import { fieldOf, isInstance } from "../core/thrown.ts";
import { type Envelope, type RefusalKind, refusalKind } from "./wire.ts";

/** Options for {@linkcode etcdStore}. Only `endpoints` is required. */
export interface EtcdStoreOptions {
  /** The members' client URLs. When one fails, the next is used. */
  endpoints: readonly string[];
  /** The user, if etcd has authentication on. While it is off, this does no harm. */
  auth?: { name: string; password: string } | undefined;
  /** In place of the global `fetch`, as for client certificates. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** Milliseconds that an endpoint may take to answer. Default: 2,000. */
  requestTimeout?: number | undefined;
}

/** An error that etcd has answered with. */
export class EtcdRefusal extends Error {
  /** A gRPC code: see `Status`. */
  readonly status: number | undefined;
  readonly kind: RefusalKind;

  constructor(message: string, status: number | undefined) {
    super(message);
    this.status = status;
    this.kind = refusalKind(status, message);
  }
}

function isRefusal(error: unknown, kind: RefusalKind): boolean {
  return isInstance(error, EtcdRefusal) && error.kind === kind;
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

const ADVICE = [
  {
    pattern: /^HTTP 404/,
    advice: 'is this etcd 3.4 or later? Started from a config file, 3.4 needs "enable-grpc-gateway: true"',
  },
  {
    pattern: /CommonName/,
    advice: "with authentication on, etcd's JSON API takes only a client certificate that has no Common Name",
  },
  {
    pattern: /database space exceeded/,
    advice: "etcd has raised its NOSPACE alarm, and takes no writes until that is disarmed",
  },
];

function complaint(path: string, text: string): string {
  const known = ADVICE.find(({ pattern }) => pattern.test(text));
  const message = `Cannot use ${path} of etcd: ${text}`;
  return known ? `${message} (${known.advice})` : message;
}

const DEEPEST_CAUSE = 4;

/** `fetch` keeps the reason for a failure in a chain of causes. */
function reasonOf(error: unknown, depth = 0): string {
  const message = fieldOf(error, "message");
  const code = fieldOf(error, "code");
  let reason = typeof message === "string" ? message : show(error);
  if (typeof code === "string" && !reason.includes(code)) reason = `${reason} (${code})`.trim();
  const inner = fieldOf(error, "cause") ?? fieldOf(fieldOf(error, "errors"), 0);
  if (inner === undefined || depth === DEEPEST_CAUSE) return reason;
  const innerReason = reasonOf(inner, depth + 1);
  return reason ? `${reason}: ${innerReason}` : innerReason;
}

/** The message of a reply, or of one line of a stream, which wraps each in `result` or `error` and answers 200 either way. */
function unwrap<R>(path: string, text: string, response: Response): R {
  const reply: Envelope<R> = JSON.parse(text);
  const { error } = reply;
  if (response.ok && !error) return reply.result ?? reply as R;
  const details = typeof error === "object" ? error : reply;
  throw new EtcdRefusal(complaint(path, details.message ?? String(error)), details.grpc_code ?? details.code);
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

interface Call {
  path: string;
  body: object;
  signal: AbortSignal;
  token?: string;
  delivery?: Delivery;
}

// A second token may come from a login that began before users or roles changed, so it takes a third to be sure.
const MAX_LOGINS = 3;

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

  /** Sends one request, and logs in again if its token has expired, gone stale or been lost in a restart. */
  async post<R>(path: string, body: object, signal: AbortSignal, delivery: Delivery): Promise<R> {
    for (let attempt = 1;; attempt++) {
      const login = this.#sharedLogin();
      const token = login && await race(login, { signal, expired: noop, onError: noop });
      try {
        return await this.#request({ path, body, signal, token, delivery });
      } catch (error) {
        if (isRefusal(error, "learner")) delivery.mayHaveArrived = false;
        if (!login || !isRefusal(error, "needs login")) throw error;
        delivery.mayHaveArrived = false;
        if (this.#login === login) this.#login = undefined;
        if (attempt === MAX_LOGINS) throw error;
      }
    }
  }

  /** The messages of a streaming call, until `signal` aborts. */
  async *stream<R>(path: string, body: object, signal: AbortSignal): AsyncGenerator<R> {
    const token = await this.#sharedLogin();
    const response = await this.#fetch({ path, body, signal, token });
    const reader = response.body!.getReader();
    const decoder = new TextDecoder();
    let unfinishedLine = "";
    try {
      while (true) {
        const { done, value } = await reader.read();
        if (done) return;
        const lines = (unfinishedLine + decoder.decode(value, { stream: true })).split("\n");
        unfinishedLine = lines.pop()!;
        for (const line of lines) yield unwrap<R>(path, line, response);
      }
    } finally {
      reader.cancel().catch(noop);
    }
  }

  #sharedLogin(): Promise<string> | undefined {
    const { auth } = this.#options;
    if (auth && !this.#login) {
      this.#login = this.#logIn(auth).catch((error) => {
        this.#login = undefined;
        throw error;
      });
    }
    return this.#login;
  }

  // It has a time limit of its own, so that it ends for all if the endpoint hangs, and for none if one caller gives up.
  async #logIn(auth: object): Promise<string> {
    const bounds = { timeout: this.#timeout, expired: () => timeoutError("log in", this.#timeout), onError: noop };
    const send = (signal: AbortSignal) =>
      this.#request<{ token: string }>({ path: "auth/authenticate", body: auth, signal });
    try {
      const { token } = await within(send, bounds);
      return token;
    } catch (error) {
      if (isRefusal(error, "auth is off")) return "";
      throw error;
    }
  }

  async #request<R>(call: Call): Promise<R> {
    const { path, signal, delivery = { mayHaveArrived: false } } = call;
    let response: Response | undefined;
    let text: string;
    try {
      signal.throwIfAborted();
      delivery.mayHaveArrived = true;
      response = await this.#fetch(call);
      text = await response.text();
    } catch (cause) {
      if (signal.aborted) throw cause;
      const reason = reasonOf(cause);
      if (!response && NEVER_CONNECTED.test(reason)) delivery.mayHaveArrived = false;
      throw new Error(complaint(path, reason), { cause });
    }
    if (text.startsWith("{")) {
      // A renewal is a stream to etcd, of which only the first line is the answer.
      const json = path === "lease/keepalive" ? text.split("\n", 1)[0]! : text;
      return unwrap(path, json, response);
    }
    // A proxy's 502 or 504 says nothing of what became of the request.
    if (response.status >= 400 && response.status < 500) delivery.mayHaveArrived = false;
    throw new Error(complaint(path, `HTTP ${response.status} ${text.slice(0, 150).trim()}`));
  }

  #fetch({ path, body, signal, token, delivery }: Call): Promise<Response> {
    const { fetch = globalThis.fetch } = this.#options;
    const headers: Record<string, string> = { "content-type": "application/json" };
    if (token) headers.authorization = token;
    const text = JSON.stringify(body);
    const content = delivery?.once && "Deno" in globalThis ? unrepeatable(text) : { body: text };
    return fetch(`${this.url}/v3/${path}`, { method: "POST", headers, ...content, redirect: "error", signal });
  }
}
