// etcd limits a reply by its count of keys, not by its bytes, so the size of each page is a guess from the one before.
import { checkLimit } from "../core/options/checks.ts";
import type { WaitOptions } from "../core/types.ts";
import type { Pair, RangeReply, TxnReply } from "../etcd/wire.ts";
import { batchesOf, MAX_OPERATIONS } from "./batches.ts";
import { fromBinary, isEmpty, onWire, type Span } from "./bytes.ts";
import type { Connection } from "./connection.ts";
import type { Requests } from "./requests.ts";

/** In base64. */
const PAGE_BYTES = 4_000_000;
const FIRST_SCAN_PAGE = 32;
const LARGEST_PAGE = 1000;
/** Small values say little of those that follow, so pages grow slowly. A timeout is costly, so they shrink fast. */
const GROWTH = 2;
const SHRINKAGE = 8;

/** Reads the pages of one scan or list of keys, and chooses how many keys each has. */
class Pager {
  #size: number;

  constructor(firstSize: number) {
    this.#size = firstSize;
  }

  /** Reads up to `most` keys, and fewer after each timeout. Only a page of one key waits for all that etcd is allowed. */
  async read<R>(etcd: Requests, path: string, most: number, request: (count: number) => object): Promise<R> {
    this.#size = Math.min(this.#size, most);
    while (this.#size > 1) {
      const reply = await etcd.tryRead<R>(path, request(this.#size));
      if (reply) return reply;
      this.#size = Math.ceil(this.#size / SHRINKAGE);
    }
    return await etcd.read<R>(path, request(1));
  }

  adaptTo(page: (Pair | undefined)[]): void {
    let bytes = 1;
    for (const pair of page) bytes += (pair?.key.length ?? 0) + (pair?.value?.length ?? 0);
    const fitting = Math.ceil(page.length * PAGE_BYTES / bytes);
    this.#size = Math.min(fitting, this.#size * GROWTH, LARGEST_PAGE);
  }
}

export function valueOf(pair: Pair | undefined): Uint8Array | undefined {
  return pair && fromBinary(atob(pair.value ?? ""));
}

/** Reads keys at one revision: that given, or else the present one. */
export async function readKeys(
  etcd: Requests,
  keys: string[],
  options: { revision?: string; keysOnly?: boolean } = {},
): Promise<(Pair | undefined)[]> {
  let { revision } = options;
  const pager = new Pager(MAX_OPERATIONS);
  const pairs: (Pair | undefined)[] = [];
  while (pairs.length < keys.length) {
    const next = keys.slice(pairs.length, pairs.length + MAX_OPERATIONS);
    const batch = batchesOf(next.map((key) => btoa(key)))[0]!;
    const reads = batch.map((key) => ({ request_range: { key, revision, keys_only: options.keysOnly } }));
    const request = (count: number) => ({ success: reads.slice(0, count) });
    const { header, responses } = await pager.read<TxnReply>(etcd, "kv/txn", reads.length, request);
    revision ??= header.revision;
    const page = responses!.map(({ response_range }) => response_range?.kvs?.[0]);
    pager.adaptTo(page);
    pairs.push(...page);
  }
  return pairs;
}

/** Reads a span at one revision, with one call for each page. `key` and `value` come decoded. */
export async function* readSpan(
  connection: Connection,
  action: string,
  span: Span,
  options: WaitOptions & { limit?: number; revision?: string },
): AsyncGenerator<Required<Pick<Pair, "key" | "value" | "mod_revision">>, undefined> {
  let { revision } = options;
  let left = checkLimit(action, "limit", options.limit ?? Infinity, 0);
  let rest = span;
  const pager = new Pager(FIRST_SCAN_PAGE);
  const request = (limit: number) => ({ ...onWire(rest), revision, limit });
  const readPage = (etcd: Requests) => pager.read<RangeReply>(etcd, "kv/range", left, request);
  while (left > 0 && !isEmpty(rest)) {
    const { header, kvs = [], more } = await connection.call(action, options, readPage);
    revision ??= header.revision;
    for (const { key, value = "", mod_revision } of kvs) {
      options.signal?.throwIfAborted();
      yield { key: atob(key), value: atob(value), mod_revision };
    }
    if (!more) return;
    pager.adaptTo(kvs);
    left -= kvs.length;
    rest = { start: `${atob(kvs.at(-1)!.key)}\0`, end: span.end };
  }
}
