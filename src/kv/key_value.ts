import { exponentialBackoff } from "../core/backoff.ts";
import { report } from "../core/callbacks.ts";
import { badOption, beginWait, checkFunction, checkInterval, checkOptions } from "../core/checks.ts";
import { Drain } from "../core/drain.ts";
import { dropResult } from "../core/dropped.ts";
import { type Attempt, mergeRetry, retryLoop } from "../core/retry.ts";
import type { WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/unknown_options.ts";
import { ETCD_OPTIONS, EtcdClient } from "../etcd/client.ts";
import type { RangeReply, TxnReply } from "../etcd/wire.ts";
import { placeInEtcd } from "../distributed/stores/etcd.ts";
import { fromBinary, isEmpty, onWire, toBinary } from "./bytes.ts";
import { ConflictError, OutcomeUnknownError } from "./errors.ts";
import { batchesOf, Keyspace, valueOf } from "./keyspace.ts";
import { SnapshotTransaction } from "./snapshot_transaction.ts";
import type {
  BeginOptions,
  Bytes,
  Checksum,
  KeyRange,
  KeyValueEntry,
  KeyValueOptions,
  KeyValueTransaction,
  PutOptions,
  RunOptions,
  ScanOptions,
} from "./types.ts";

type Deleted = { deleted?: string };

/**
 * The keys of an etcd cluster under one prefix. A write is never sent twice: one that
 * may have arrived rejects with `OutcomeUnknownError`.
 *
 * @example
 * ```ts ignore
 * import { DistributedLeases, etcdStore } from "@leasehold/leasehold/distributed";
 * import { KeyValue } from "@leasehold/leasehold/kv";
 *
 * const endpoints = ["http://127.0.0.1:2379"];
 * await using leases = new DistributedLeases({ store: etcdStore({ endpoints }) });
 * await using kv = new KeyValue({ endpoints, prefix: "shop/" });
 * await using lease = await leases.acquire("stock");
 * await kv.run((tx) => tx.put("stock/7", "41"), { lease });
 * ```
 */
export class KeyValue implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #keyspace: Keyspace;

  /** Connects on demand. */
  constructor(options: KeyValueOptions) {
    const action = "create key-value store";
    const etcd = new EtcdClient(action, options);
    warnOfUnknown(action, options, [...ETCD_OPTIONS, ...OWNER_OPTIONS, "prefix"]);
    this.#drain = new Drain("key-value store", options);
    this.#keyspace = new Keyspace(etcd, this.#drain, toBinary(action, "prefix", options.prefix ?? ""));
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /** The value, or `undefined` if there is no such key. */
  get(key: Bytes, options?: WaitOptions): Promise<Uint8Array | undefined> {
    return this.#keyspace.call(
      "get",
      options,
      async (etcd) => valueOf((await etcd.read<RangeReply>("kv/range", this.#key("get", key))).kvs?.[0]),
    );
  }

  /** The values at one revision, in the order of the keys. */
  getMany(keys: Iterable<Bytes>, options?: WaitOptions): Promise<(Uint8Array | undefined)[]> {
    const keyspace = this.#keyspace;
    return keyspace.call(
      "get",
      options,
      async (etcd) => (await keyspace.pairs(etcd, keyspace.keys("get", keys))).map(valueOf),
    );
  }

  /** Sets a key. Without a `ttl` it stays, whatever it had before. */
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<void> {
    return this.#keyspace.call("put", options, async (etcd) => {
      const [put, { ttl = Infinity } = {}] = [this.#put(key, value), options];
      const TTL = Math.ceil(checkInterval("put", "ttl", ttl) / 1000);
      // A lease that is granted twice is only one more to expire.
      const lease = TTL < Infinity ? (await etcd.read<{ ID: string }>("lease/grant", { TTL })).ID : undefined;
      await etcd.write("kv/put", { ...put, lease });
    });
  }

  /** Sets keys, atomically only up to 128 of them and about 1 MB. Of two entries for a key, the last counts. */
  putMany(entries: Iterable<readonly [Bytes, Bytes]>, options?: WaitOptions): Promise<void> {
    return this.#keyspace.call("put", options, async (etcd) => {
      const puts = Array.from(entries, (entry) => {
        if (!Array.isArray(entry)) throw badOption("put", "entries", "pairs of a key and a value", entry);
        return this.#put(entry[0], entry[1]);
      });
      const operations = new Map(puts.map((put) => [put.key, { request_put: put }])).values();
      for (const success of batchesOf(operations)) await etcd.write("kv/txn", { success });
    });
  }

  /** Deletes a key, and says whether it was there. */
  async delete(key: Bytes, options?: WaitOptions): Promise<boolean> {
    return await this.deleteMany([key], options) > 0;
  }

  /** Deletes keys, atomically only up to 128 of them, and says how many were there. */
  deleteMany(keys: Iterable<Bytes>, options?: WaitOptions): Promise<number> {
    return this.#keyspace.call("delete", options, async (etcd) => {
      let count = 0;
      for (
        const success of batchesOf(
          this.#keyspace.keys("delete", keys).map((key) => ({ request_delete_range: { key: btoa(key) } })),
        )
      ) {
        const { responses } = await etcd.write<{ responses: { response_delete_range?: Deleted }[] }>("kv/txn", {
          success,
        });
        for (const { response_delete_range } of responses) count += Number(response_delete_range?.deleted ?? 0);
      }
      return count;
    });
  }

  /** Deletes a range in one step, and says how many keys it had. `{}` is everything under the prefix. */
  deleteRange(range: KeyRange & WaitOptions, options: WaitOptions = range): Promise<number> {
    return this.#keyspace.call("delete a range", options, async (etcd) => {
      const span = this.#keyspace.span("delete a range", range);
      // A misspelt bound would leave that side open.
      const stray = Object.keys(range).find((name) => !["start", "end", "signal", "timeout"].includes(name));
      if (stray !== undefined) throw badOption("delete a range", "range", "{ start, end }", stray);
      return isEmpty(span) ? 0 : Number((await etcd.write<Deleted>("kv/deleterange", onWire(span))).deleted ?? 0);
    });
  }

  /** Milliseconds until the key expires, in whole seconds. `Infinity` if it does not, and `undefined` if it is missing. */
  ttl(key: Bytes, options?: WaitOptions): Promise<number | undefined> {
    return this.#keyspace.call("get a TTL", options, async (etcd) => {
      const pair = (await etcd.read<RangeReply>("kv/range", { ...this.#key("get a TTL", key), keys_only: true })).kvs
        ?.[0];
      if (!pair?.lease) return pair && Infinity;
      const { TTL = 0 } = await etcd.read<{ TTL?: string }>("lease/timetolive", { ID: pair.lease });
      return Math.max(0, 1000 * Number(TTL));
    });
  }

  /** Sets a key if it has the `expected` value, or for `undefined` if it is missing. Says whether it did. */
  compareAndSwap(key: Bytes, expected: Bytes | undefined, value: Bytes, options?: WaitOptions): Promise<boolean> {
    return this.#keyspace.call("swap", options, async (etcd) => {
      const put = this.#put(key, value);
      const condition = expected === undefined
        ? { target: "CREATE", create_revision: "0" }
        : { target: "VALUE", value: btoa(toBinary("swap", "expected", expected)) };
      const request = { compare: [{ key: put.key, ...condition }], success: [{ request_put: put }] };
      return (await etcd.write<TxnReply>("kv/txn", request)).succeeded ?? false;
    });
  }

  /** The entries in key order, read in pages at one revision. */
  async *scan(options: ScanOptions = {}): AsyncIterableIterator<KeyValueEntry> {
    const keyspace = this.#keyspace;
    for await (const { key, value } of keyspace.scan("scan", keyspace.span("scan", options), options)) {
      yield keyspace.entry(key, value);
    }
  }

  /** Sums up a range at one revision, by reading all of it. `timeout` applies to each page. */
  async checksum(range: KeyRange & WaitOptions = {}, options: WaitOptions = range): Promise<Checksum> {
    const sum = new Uint8Array(32);
    let [count, bytes] = [0, 0];
    for await (const { key, value } of this.scan({ ...checkOptions("sum up", range, "range"), ...options })) {
      const entry = fromBinary(`${key.length}:${toBinary("sum up", "key", key)}${toBinary("sum up", "value", value)}`);
      new Uint8Array(await crypto.subtle.digest("SHA-256", entry)).forEach((byte, at) => sum[at]! ^= byte);
      [count, bytes] = [count + 1, bytes + key.length + value.length];
    }
    return { checksum: Array.from(sum, (byte) => byte.toString(16).padStart(2, "0")).join(""), count, bytes };
  }

  /** Takes a snapshot. It holds nothing in etcd, so a rollback sends nothing. */
  begin(options: BeginOptions = {}): Promise<KeyValueTransaction> {
    const action = "begin a transaction";
    return this.#keyspace.call(action, options, async (etcd) => {
      const { lease } = options;
      const place = placeInEtcd(lease);
      const foreign = () => badOption(action, "lease", "a lease from etcdStore on the same cluster", lease);
      if (lease !== undefined && !place) throw foreign();
      const { header } = await etcd.read<RangeReply>("kv/range", {
        key: btoa(this.#keyspace.span(action, {}).start),
        count_only: true,
      });
      if (place && place.cluster !== header.cluster_id) throw foreign();
      return new SnapshotTransaction(
        this.#keyspace,
        header.revision,
        place && { key: place.key, token: `${lease!.token}` },
      );
    });
  }

  /** Begins, calls `fn` and commits, and starts again on a conflict. It never does after a commit that may have been made. */
  async run<R>(
    fn: (transaction: KeyValueTransaction, attempt: Attempt) => R | PromiseLike<R>,
    options: RunOptions = {},
  ): Promise<R> {
    const action = "run a transaction";
    checkFunction(action, "fn", fn);
    beginWait(action, options);
    const usual = { maxAttempts: 100, backoff: exponentialBackoff({ initial: 5, max: 100, jitter: 1 }) };
    const retry = mergeRetry(action, usual, options.retry);
    /** The commit under way, or one that may have been made. */
    let sent: Promise<R> | undefined;
    const attempt = async (each: Attempt) => {
      const { signal } = each;
      const transaction = await this.begin({ lease: options.lease, signal });
      let result: R | undefined;
      try {
        result = await fn(transaction, each);
        signal.throwIfAborted();
        const committing = transaction.state === "rolled-back" ? Promise.resolve() : transaction.commit({ signal });
        sent = committing.then(() => result as R);
        // The loop is not shown the result: it would drop one that is committed after an abort, and still returned.
        await sent;
      } catch (error) {
        if (!signal.aborted && transaction.state !== "unknown") sent = undefined;
        await dropResult(result, this.#drain.onError);
        throw error;
      } finally {
        await transaction.rollback();
      }
    };
    try {
      await retryLoop(action, attempt, {
        ...retry,
        isRetriable: (error) =>
          !sent &&
          (error instanceof ConflictError || (!(error instanceof OutcomeUnknownError) && !!retry.isRetriable?.(error))),
        signal: options.signal,
        timeout: options.timeout,
        onError: (error) => sent || report(this.#drain.onError, error),
      });
    } catch (error) {
      // Only the commit knows whether it had left when the caller gave up.
      if (!sent) throw error;
    }
    return await sent!;
  }

  /** Refuses new calls, those of open transactions too, and waits for the ones under way. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #key(action: string, key: Bytes): { key: string } {
    return { key: btoa(this.#keyspace.key(action, key)) };
  }

  #put(key: Bytes, value: Bytes): { key: string; value: string } {
    return { ...this.#key("put", key), value: btoa(toBinary("put", "value", value)) };
  }
}
