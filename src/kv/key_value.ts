import { badOption, beginWait, checkFunction } from "../core/options/checks.ts";
import { Drain } from "../core/close/drain.ts";
import type { Attempt } from "../core/retry/retry.ts";
import type { WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/options/unknown_options.ts";
import { ETCD_OPTIONS, EtcdClient } from "../etcd/client.ts";
import type { RangeReply } from "../etcd/wire.ts";
import { batchesOf } from "./batches.ts";
import { isEmpty, onWire, toBinary } from "./bytes.ts";
import { checksumOf } from "./checksum.ts";
import { Connection } from "./connection.ts";
import { Expiry, secondsLeft } from "./expiry.ts";
import { fencesOf, writeFenced } from "./fence.ts";
import { Keyspace } from "./keyspace.ts";
import {
  checkRange,
  checkReadOptions,
  checkWriteOptions,
  deleteRangeOptions,
  PUT_OPTIONS,
  RUN_OPTIONS,
  SCAN_OPTIONS,
} from "./options.ts";
import { readKeys, readSpan, valueOf } from "./pages.ts";
import { RevisionReader } from "./revision_reader.ts";
import { runTransaction } from "./run_transaction.ts";
import { type Snapshot, SnapshotTransaction } from "./snapshot_transaction.ts";
import type {
  BeginOptions,
  Bytes,
  Checksum,
  DeleteRangeOptions,
  KeyRange,
  KeyValueEntry,
  KeyValueOptions,
  KeyValueTransaction,
  PutOptions,
  RunOptions,
  ScanOptions,
  WriteOptions,
} from "./types.ts";

interface Deletion {
  deleted?: string;
}

function countDeleted(responses: object[] = []): number {
  let count = 0;
  for (const response of responses as { response_delete_range?: Deletion }[]) {
    count += Number(response.response_delete_range?.deleted ?? 0);
  }
  return count;
}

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
  readonly #connection: Connection;
  readonly #keyspace: Keyspace;
  readonly #revisions: RevisionReader;
  readonly #expiry = new Expiry();

  /** Connects on demand. */
  constructor(options: KeyValueOptions) {
    const action = "create key-value store";
    const etcd = new EtcdClient(action, options);
    warnOfUnknown(action, options, [...ETCD_OPTIONS, ...OWNER_OPTIONS, "prefix"]);
    this.#drain = new Drain("key-value store", options);
    this.#connection = new Connection(etcd, this.#drain);
    this.#keyspace = new Keyspace(toBinary(action, "prefix", options.prefix ?? ""));
    this.#revisions = new RevisionReader(this.#keyspace.span(action, {}).start);
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /** The value, or `undefined` if there is no such key. */
  get(key: Bytes, options?: WaitOptions): Promise<Uint8Array | undefined> {
    return this.#connection.call("get", options, async (etcd) => {
      checkReadOptions("get", options);
      const { kvs } = await etcd.read<RangeReply>("kv/range", { key: this.#key("get", key) });
      return valueOf(kvs?.[0]);
    });
  }

  /** The values at one revision, in the order of the keys. */
  getMany(keys: Iterable<Bytes>, options?: WaitOptions): Promise<(Uint8Array | undefined)[]> {
    return this.#connection.call("get", options, async (etcd) => {
      checkReadOptions("get", options);
      const pairs = await readKeys(etcd, this.#keyspace.keys("get", keys));
      return pairs.map(valueOf);
    });
  }

  /**
   * Sets a key. Without a `ttl`, the key never expires, even if it had a `ttl` before.
   *
   * @throws {LeaseLostError} If `options.lease` no longer has its slot.
   * @throws {OutcomeUnknownError} If the write may have arrived, but got no answer.
   */
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<void> {
    return this.putMany([[key, value]], options);
  }

  /**
   * Sets several keys. This is atomic only up to 128 keys and about 1 MB. More are written in batches, and after a
   * failure the earlier batches stay written. If a key is given twice, the last entry counts.
   *
   * @throws {LeaseLostError} If `options.lease` no longer has its slot.
   * @throws {OutcomeUnknownError} If the write may have arrived, but got no answer.
   */
  putMany(entries: Iterable<readonly [Bytes, Bytes]>, options?: PutOptions): Promise<void> {
    return this.#connection.call("put", options, async (etcd) => {
      checkWriteOptions("put", options, PUT_OPTIONS);
      const { lease, ttl } = options ?? {};
      const puts = new Map<string, object>();
      for (const entry of entries) {
        if (!Array.isArray(entry)) throw badOption("put", "entries", "pairs of a key and a value", entry);
        const put = this.#put(entry[0], entry[1]);
        puts.set(put.key, put);
      }
      const fences = await fencesOf(etcd, lease);
      for (const batch of batchesOf(puts.values())) {
        const etcdLease = await this.#expiry.leaseFor(etcd, ttl);
        const success = batch.map((put) => ({ request_put: { ...put, lease: etcdLease } }));
        await writeFenced(etcd, { success }, fences);
      }
    });
  }

  /** Deletes a key, and says whether it was there. */
  async delete(key: Bytes, options?: WriteOptions): Promise<boolean> {
    return await this.deleteMany([key], options) > 0;
  }

  /** Deletes keys, atomically only up to 128 of them, and says how many were there. */
  deleteMany(keys: Iterable<Bytes>, options?: WriteOptions): Promise<number> {
    return this.#connection.call("delete", options, async (etcd) => {
      checkWriteOptions("delete", options);
      const deletions = this.#keyspace.keys("delete", keys).map((key) => ({
        request_delete_range: { key: btoa(key) },
      }));
      const fences = await fencesOf(etcd, options?.lease);
      let count = 0;
      for (const success of batchesOf(deletions)) {
        const { responses } = await writeFenced(etcd, { success }, fences);
        count += countDeleted(responses);
      }
      return count;
    });
  }

  /**
   * Deletes a range of keys atomically.
   *
   * @param range The keys to delete. `{}` is everything under the store's prefix.
   * @returns How many keys were deleted.
   * @throws {LeaseLostError} If `options.lease` no longer has its slot.
   * @throws {OutcomeUnknownError} If the write may have arrived, but got no answer.
   */
  async deleteRange(range: DeleteRangeOptions, options: WriteOptions = range): Promise<number> {
    const action = "delete a range";
    const allOptions = deleteRangeOptions(action, range, options);
    const span = this.#keyspace.span(action, range);
    return await this.#connection.call(action, allOptions, async (etcd) => {
      const fences = await fencesOf(etcd, allOptions.lease);
      if (isEmpty(span)) return 0;
      if (fences.length === 0) {
        // Unlike a transaction, this is not subject to etcd's quota, so it can free a database that is full.
        const { deleted = 0 } = await etcd.write<Deletion>("kv/deleterange", onWire(span));
        return Number(deleted);
      }
      const { responses } = await writeFenced(etcd, { success: [{ request_delete_range: onWire(span) }] }, fences);
      return countDeleted(responses);
    });
  }

  /**
   * Reads how long a key has left.
   *
   * @returns Milliseconds, in steps of a second. `Infinity` if the key never expires, or `undefined` if it is missing.
   */
  ttl(key: Bytes, options?: WaitOptions): Promise<number | undefined> {
    const action = "get a TTL";
    return this.#connection.call(action, options, async (etcd) => {
      checkReadOptions(action, options);
      const { kvs } = await etcd.read<RangeReply>("kv/range", { key: this.#key(action, key), keys_only: true });
      const pair = kvs?.[0];
      if (!pair) return undefined;
      return pair.lease ? 1000 * await secondsLeft(etcd, pair.lease) : Infinity;
    });
  }

  /**
   * Sets a key only if it has the expected value, atomically.
   *
   * @param expected The value that the key must have, or `undefined` if the key must be missing.
   * @returns Whether the key was set.
   * @throws {LeaseLostError} If `options.lease` no longer has its slot.
   * @throws {OutcomeUnknownError} If the write may have arrived, but got no answer.
   */
  compareAndSwap(key: Bytes, expected: Bytes | undefined, value: Bytes, options?: PutOptions): Promise<boolean> {
    return this.#connection.call("swap", options, async (etcd) => {
      checkWriteOptions("swap", options, PUT_OPTIONS);
      const { lease, ttl } = options ?? {};
      const put = this.#put(key, value);
      const condition = expected === undefined
        ? { key: put.key, target: "CREATE", create_revision: "0" }
        : { key: put.key, target: "VALUE", value: btoa(toBinary("swap", "expected", expected)) };
      const fences = await fencesOf(etcd, lease);
      const success = [{ request_put: { ...put, lease: await this.#expiry.leaseFor(etcd, ttl) } }];
      const { succeeded = false } = await writeFenced(etcd, { compare: [condition], success }, fences);
      return succeeded;
    });
  }

  /** The entries in key order, read in pages at one revision. */
  scan(options: ScanOptions = {}): AsyncIterableIterator<KeyValueEntry> {
    return this.#scan(this.#connection, "scan", options);
  }

  /**
   * Computes a checksum of a range by reading all of it at one revision. `timeout` applies to each page.
   */
  async checksum(range: KeyRange & WaitOptions = {}, options: WaitOptions = range): Promise<Checksum> {
    const action = "sum up";
    checkRange(action, range);
    checkReadOptions(action, options, SCAN_OPTIONS);
    const given = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    return await this.#connection.hold(action, (held) => checksumOf(this.#scan(held, action, { ...range, ...given })));
  }

  /**
   * Starts a transaction on a snapshot of the store. It holds nothing in etcd, so a rollback sends nothing.
   *
   * @returns The transaction. Hold it with `await using`, which rolls it back unless you have committed it.
   */
  async begin(options: BeginOptions = {}): Promise<KeyValueTransaction> {
    checkWriteOptions("begin a transaction", options);
    const snapshot = await this.#snapshot(this.#connection, options);
    return new SnapshotTransaction(this.#connection, this.#keyspace, snapshot);
  }

  /**
   * Calls `fn` in a transaction and commits it, starting again after a conflict. It never starts again after a commit
   * that may have been made.
   *
   * @param fn May be called several times, so it should have no effects outside the transaction.
   * @returns The result of the last call of `fn`.
   * @throws {LeaseLostError} If `options.lease` no longer has its slot.
   * @throws {OutcomeUnknownError} If the write may have arrived, but got no answer.
   */
  async run<R>(
    fn: (transaction: KeyValueTransaction, attempt: Attempt) => R | PromiseLike<R>,
    options: RunOptions = {},
  ): Promise<R> {
    const action = "run a transaction";
    checkFunction(action, "fn", fn);
    checkWriteOptions(action, options, RUN_OPTIONS);
    beginWait(action, options);
    const { lease } = options;
    return await this.#connection.hold(action, (held) => {
      const begin = async (signal: AbortSignal) => {
        const snapshot = await this.#snapshot(held, { lease, signal });
        return new SnapshotTransaction(held, this.#keyspace, { ...snapshot, attemptSignal: signal });
      };
      return runTransaction({ action, begin, fn, onError: this.#drain.onError }, options);
    });
  }

  /**
   * Waits for the calls that are under way, including a whole `run` or `checksum`. Refuses new calls, including those
   * on a transaction from `begin`.
   */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async *#scan(connection: Connection, action: string, options: ScanOptions): AsyncGenerator<KeyValueEntry> {
    const span = this.#keyspace.span(action, options);
    checkReadOptions(action, options, SCAN_OPTIONS);
    const { signal, timeout, limit } = options;
    for await (const { key, value } of readSpan(connection, action, span, { signal, timeout, limit })) {
      yield this.#keyspace.entry(key, value);
    }
  }

  #snapshot(connection: Connection, options: BeginOptions): Promise<Snapshot> {
    const { lease } = options;
    return connection.call("begin a transaction", options, async (etcd) => {
      const revision = await this.#revisions.read(etcd);
      // A lease that cannot fence is refused before any work is done under it.
      await fencesOf(etcd, lease);
      return { revision, lease };
    });
  }

  #key(action: string, key: Bytes): string {
    return btoa(this.#keyspace.key(action, key));
  }

  #put(key: Bytes, value: Bytes): { key: string; value: string } {
    return { key: this.#key("put", key), value: btoa(toBinary("put", "value", value)) };
  }
}
