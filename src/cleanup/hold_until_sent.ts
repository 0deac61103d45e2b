import { onAbort } from "../core/abort/abort.ts";
import { isAbortEcho } from "../core/abort/cancellation.ts";
import { noop, notify, type OnError, report } from "../core/callbacks.ts";
import { badOption, checkCallbacks, checkOptions } from "../core/options/checks.ts";
import type { Cancel } from "../core/time/timer.ts";
import type { ReportOptions } from "../core/types.ts";
import { untracked } from "../core/lease/leaks.ts";
import { tryClose } from "./close_all.ts";
import { type Closeable, closerOf } from "./closeable.ts";
import { closerFn } from "./closers.ts";

const ACTION = "hold until sent";

/**
 * Keeps `resource` open until the body of `response` has been sent. A handler returns before that, so a `using` block
 * would close it too early.
 *
 * The resource is closed once, after the body's source has stopped: at its end, when it fails, when the client leaves,
 * or at once if there is no body or the request is HEAD. A source that is cancelled has stopped when its `cancel` has
 * settled.
 *
 * @example
 * ```ts
 * import { holdUntilSent, Pool } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * await using pool = new Pool({ create: () => ({ rows: () => new Blob(["1,2,3"]).stream() }) });
 *
 * async function download(request: Request): Promise<Response> {
 *   const connection = await pool.acquire();
 *   return holdUntilSent(request, new Response(connection.value.rows()), connection);
 * }
 *
 * const response = await download(new Request("http://localhost/rows"));
 * assertEquals(await response.text(), "1,2,3");
 * ```
 *
 * @param resource Anything that `closeAll` can close, such as a lease, a checkout, a scope or a function.
 * @param options `onError` is told if the close fails, or the cancelling of the source.
 * @returns A response with the same status and headers, to send in place of `response`.
 * @throws {TypeError} If another argument is wrong, or the body has been read. `resource` is closed then too.
 * @throws {NotCloseableError} If `resource` has no known way to close.
 */
export function holdUntilSent(
  request: Request,
  response: Response,
  resource: Closeable,
  options: ReportOptions = {},
): Response {
  closerOf(resource);
  let onError: OnError;
  const closer = untracked(() => closerFn(() => notify(onError, () => tryClose(resource))));
  const close = () => void closer.close();
  try {
    checkCallbacks(ACTION, checkOptions(ACTION, options), "onError");
    onError = options.onError;
    checkMessages(request, response);
    return relayed(request, response, close, onError);
  } catch (error) {
    close();
    throw error;
  }
}

function relayed(request: Request, response: Response, close: () => void, onError: OnError): Response {
  // Before the body: Bun works out the headers of a file from the body, and only while that is untouched.
  const init = { status: response.status, statusText: response.statusText, headers: new Headers(response.headers) };
  const { body } = response;
  if (!body) {
    close();
    return response;
  }
  if (response.bodyUsed || body.locked) {
    throw new TypeError(`Cannot ${ACTION}: the body of the response has been read, or is being read`);
  }
  const length = Number(init.headers.get("content-length") ?? Infinity);
  const relay = new BodyRelay(request, body, length, close, onError);
  if (request.method !== "HEAD") return new Response(new ReadableStream(relay, { highWaterMark: 0 }), init);
  relay.cancel();
  // For no body at all, Deno would state a length of 0. For a stream, Bun would drop the length that is stated.
  const nothing = new ReadableStream({ pull: (controller) => controller.close() }, { highWaterMark: 0 });
  return new Response(length === Infinity && isFromDenoServe(request) ? nothing : null, init);
}

function checkMessages(request: Request, response: Response): void {
  if (typeof request?.method !== "string") throw badOption(ACTION, "request", "a Request", request);
  if (typeof response?.bodyUsed !== "boolean") throw badOption(ACTION, "response", "a Response", response);
}

/** Passes a body on, a chunk for each that the server asks for, and tells when its source has stopped. */
class BodyRelay {
  /** Kept, since on Node the signal of a request that has been collected no longer aborts. */
  readonly #request: Request;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #onStopped: () => void;
  readonly #onError: OnError;
  /** What is left of `Content-Length`. */
  #bytesLeft: number;
  #readAhead: Promise<ReadableStreamReadResult<Uint8Array>> | undefined;
  #unsubscribe: Cancel = noop;
  #isOver = false;

  constructor(
    request: Request,
    body: ReadableStream<Uint8Array>,
    length: number,
    onStopped: () => void,
    onError: OnError,
  ) {
    this.#request = request;
    this.#reader = body.getReader();
    this.#bytesLeft = length;
    this.#onStopped = onStopped;
    this.#onError = onError;
  }

  start(controller: ReadableStreamDefaultController<Uint8Array>): void {
    // The source may fail while nobody is reading, as when the client is slow.
    this.#reader.closed.catch((error) => {
      controller.error(error);
      if (this.#end()) this.#onStopped();
    });
    if (isFromDenoServe(this.#request)) return;
    // Some servers drop the body of a client who has left, without cancelling it.
    this.#unsubscribe = onAbort(this.#request.signal, (reason) => {
      // In a microtask, so that a server which does cancel it comes first, and has no failure to log.
      queueMicrotask(() => {
        controller.error(reason);
        this.cancel(reason);
      });
    });
  }

  async pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const chunk = await (this.#readAhead ?? this.#reader.read());
    this.#bytesLeft -= chunk.value?.byteLength ?? 0;
    if (!chunk.done && this.#bytesLeft <= 0) {
      // With these bytes the client takes the response for complete, so first see that the source does not fail.
      this.#readAhead = this.#reader.read();
      await this.#readAhead;
    }
    if (this.#isOver) return;
    if (!chunk.done) return controller.enqueue(chunk.value);
    this.#end();
    this.#onStopped();
    controller.close();
  }

  async cancel(reason?: unknown): Promise<void> {
    if (!this.#end()) return;
    await this.#reader.cancel(reason).catch((error) => {
      if (reason === undefined || !isAbortEcho(error, reason)) report(this.#onError, error);
    });
    this.#onStopped();
  }

  /** Gives whether this is the first ending. */
  #end(): boolean {
    const isFirst = !this.#isOver;
    this.#isOver = true;
    this.#unsubscribe();
    return isFirst;
  }
}

/**
 * `Deno.serve` prints a warning once `request.signal` has been read, and it cancels the body of a client who has left,
 * so its signal is left alone. Its requests differ from those that a program makes in having immutable headers.
 */
function isFromDenoServe(request: Request): boolean {
  if (!("Deno" in globalThis)) return false;
  try {
    request.headers.delete("x-leasehold-absent");
    return false;
  } catch {
    return true;
  }
}
