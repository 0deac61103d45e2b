import { onAbort } from "../core/abort.ts";
import { explain } from "../core/aggregate.ts";
import { badOption, beginWait, checkLimit, checkOptions } from "../core/checks.ts";
import type { Drain } from "../core/drain.ts";
import { timeoutError } from "../core/race.ts";
import { startTimer } from "../core/timer.ts";
import type { WaitOptions } from "../core/types.ts";
import { type EtcdClient, Unanswered } from "../etcd/client.ts";
import type { Pair, RangeReply, TxnReply } from "../etcd/wire.ts";
import { EtcdRefusal } from "../etcd/member.ts";
import { endOfPrefix, fromBinary, isEmpty, onWire, type Span, toBinary } from "./bytes.ts";
import { ConflictError, OutcomeUnknownError } from "./errors.ts";
import type { Bytes, KeyRange, KeyValueEntry, ScanOptions } from "./types.ts";

/** etcd's default for `--max-txn-ops`. */
export const MOST_OPERATIONS = 128;
/** In base64, and well within etcd's default for `--max-request-bytes`. */
const MOST_BYTES = 1_500_000;
const PAGE_BYTES = 4_000_000;
/** Long enough for an election. */
const PERSISTENCE = 5000;

/** The requests of one call, under its `signal` and `timeout`. */
export interface Requests {
  read<R>(path: string, body: object): Promise<R>;
  /** Never sent twice. */
  write<R>(path: string, body: object): Promise<R>;
}

export const valueOf = (pair: Pair | undefined): Uint8Array | undefined => pair && fromBinary(atob(pair.value ?? ""));

/** Splits a list into batches that etcd takes. */
export function batchesOf<T>(items: Iterable<T>): T[][] {
  const batches: T[][] = [];
  let bytes = 0;
  for (const item of items) {
    const { length } = JSON.stringify(item);
    const last = batches.at(-1);
    bytes += length;
    if (last && last.length < MOST_OPERATIONS && bytes <= MOST_BYTES) last.push(item);
    else {
      batches.push([item]);
      bytes = length;
    }
  }
  return batches;
}

function explained(action: string, error: unknown): Error {
  if (error instanceof Unanswered) {
    return new OutcomeUnknownError(`Cannot ${action} for certain: it may have been written: ${explain(error.cause)}`, {
      cause: error.cause,
    });
  }
  const text = error instanceof EtcdRefusal ? error.message : "";
  const because = (why: string) => [`Cannot ${action}: ${why}: ${text}`, { cause: error }] as const;
  if (/too many operations/.test(text)) {
    return new RangeError(...because("it has more keys than etcd's --max-txn-ops allows"));
  }
  if (/too large|larger than max/.test(text)) {
    return new RangeError(...because("it is larger than etcd's --max-request-bytes"));
  }
  if (/compacted/.test(text)) return new ConflictError(...because("etcd no longer has its snapshot"));
  return new Error(`Cannot ${action}: ${explain(error)}`, { cause: error });
}

/** The part of an etcd that lies under one prefix, and the ways to read it. */
export class Keyspace {
  readonly #etcd: EtcdClient;
  readonly #drain: Drain;
  readonly #prefix: string;

  constructor(etcd: EtcdClient, drain: Drain, prefix: string) {
    this.#etcd = etcd;
    this.#drain = drain;
    this.#prefix = prefix;
  }

  key(action: string, key: Bytes): string {
    const whole = this.#prefix + toBinary(action, "key", key);
    if (whole) return whole;
    throw new RangeError(`Cannot ${action}: etcd has no empty key, so with no prefix "key" must not be empty`);
  }

  keys(action: string, keys: Iterable<Bytes>): string[] {
    if (typeof keys === "string" || !keys?.[Symbol.iterator]) throw badOption(action, "keys", "a list", keys);
    return Array.from(keys, (key) => this.key(action, key));
  }

  span(action: string, range: KeyRange): Span {
    // A key in place of the range would read as "everything".
    if (ArrayBuffer.isView(range) || Array.isArray(range)) throw badOption(action, "range", "{ start, end }", range);
    const { start = "", end } = checkOptions(action, range, "range");
    return {
      start: this.#prefix + toBinary(action, "start", start) || "\0",
      end: end === undefined ? endOfPrefix(this.#prefix) : this.#prefix + toBinary(action, "end", end),
    };
  }

  entry(key: string, value: string): KeyValueEntry {
    return { key: fromBinary(key.slice(this.#prefix.length)), value: fromBinary(value) };
  }

  /** Runs one call, for which a close waits. Unlike `within`, it lets an aborted write say whether it had left. */
  async call<R>(action: string, options: WaitOptions | undefined, work: (etcd: Requests) => Promise<R>): Promise<R> {
    beginWait(action, options);
    this.#drain.assertOpen(action);
    const { signal: outer, timeout = Infinity } = options ?? {};
    const controller = outer || timeout < Infinity ? new AbortController() : undefined;
    const signal = controller?.signal;
    const stops = [
      startTimer(timeout, () => controller!.abort(timeoutError(action, timeout))),
      onAbort(outer, (reason) => controller!.abort(reason)),
    ];
    const send = (once: boolean) => <R>(path: string, body: object) =>
      this.#etcd.post<R>(path, body, { signal, once, persistence: PERSISTENCE }).catch((error) => {
        throw signal?.aborted && error === signal.reason ? error : explained(action, error);
      });
    this.#drain.enter();
    try {
      return await work({ read: send(false), write: send(true) });
    } finally {
      for (const stop of stops) stop();
      this.#drain.leave();
    }
  }

  /** Reads keys at one revision: that given, or else the present one. */
  async pairs(etcd: Requests, keys: string[], revision?: string): Promise<(Pair | undefined)[]> {
    const pairs = [];
    for (const batch of batchesOf(keys.map(btoa))) {
      const success = batch.map((key) => ({ request_range: { key, revision } }));
      const { header, responses } = await etcd.read<TxnReply>("kv/txn", { success });
      revision ??= header.revision;
      pairs.push(...responses!.map(({ response_range }) => response_range?.kvs?.[0]));
    }
    return pairs;
  }

  /** Reads a span in pages at one revision. `key` and `value` come decoded. */
  async *scan(
    action: string,
    span: Span,
    options: ScanOptions,
    revision?: string,
  ): AsyncGenerator<Required<Pick<Pair, "key" | "value" | "mod_revision">>> {
    let left = checkLimit(action, "limit", options.limit ?? Infinity, 0);
    for (let rest = span, size = 32; left > 0 && !isEmpty(rest);) {
      const request = { ...onWire(rest), revision, limit: Math.min(size, left) };
      const { header, kvs = [], more } = await this.call(
        action,
        options,
        (etcd) => etcd.read<RangeReply>("kv/range", request),
      );
      revision ??= header.revision;
      let bytes = 0;
      for (const { key, value = "", mod_revision } of kvs) {
        options.signal?.throwIfAborted();
        bytes += key.length + value.length;
        yield { key: atob(key), value: atob(value), mod_revision };
      }
      if (!more) return;
      left -= kvs.length;
      rest = { start: `${atob(kvs.at(-1)!.key)}\0`, end: span.end };
      size = Math.min(1000, Math.ceil(kvs.length * PAGE_BYTES / bytes));
    }
  }
}
