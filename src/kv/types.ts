import type { Transaction } from "../cleanup/transaction.ts";
import type { RetryOptions } from "../core/retry/retry.ts";
import type { OwnerOptions, WaitOptions } from "../core/types.ts";
import type { EtcdStoreOptions } from "../etcd/member.ts";
import type { RemoteLease } from "../distributed/held_slot.ts";

/** A key or a value. A string stands for its UTF-8. */
export type Bytes = string | Uint8Array;

/** Options for {@linkcode KeyValue}. Only `endpoints` is required. */
export interface KeyValueOptions extends EtcdStoreOptions, OwnerOptions {
  /** Begins every key in etcd, and is left out of those that you see. Default: none. */
  prefix?: Bytes | undefined;
}

/** The keys that begin with `prefix`, from `start` up to `end`, by their bytes. */
export interface KeyRange {
  /** What the keys begin with. It stays part of them, and of `start` and `end`. Default: any key. */
  prefix?: Bytes | undefined;
  /** The first key. Default: open. */
  start?: Bytes | undefined;
  /** The first key beyond the range. Default: open. */
  end?: Bytes | undefined;
}

/** Options for a scan. `timeout` applies to each page. */
export interface ScanOptions extends KeyRange, WaitOptions {
  /** The most entries to give. Default: all. */
  limit?: number | undefined;
}

/** Options for every write and commit. */
export interface WriteOptions extends WaitOptions {
  /** A lease from `etcdStore` on the same cluster. etcd refuses the write unless the lease still has its slot. */
  lease?: RemoteLease | undefined;
  /** Not an option. It makes a lease in place of `{ lease }` a type error. */
  release?: undefined;
}

/** The range of {@linkcode KeyValue.deleteRange}, which may hold its options too. */
export interface DeleteRangeOptions extends KeyRange, WriteOptions {}

/** Options for {@linkcode KeyValue.put}, `putMany` and `compareAndSwap`. */
export interface PutOptions extends WriteOptions {
  /** Milliseconds for which the key stays at least. It is deleted a little later. Default: for ever. */
  ttl?: number | undefined;
}

/** What a scan gives. */
export interface KeyValueEntry {
  /** The key, without the prefix. */
  key: Uint8Array;
  /** Its value. */
  value: Uint8Array;
}

/** A summary of a range, which is the same wherever the same entries are. */
export interface Checksum {
  /** In hex, the XOR of each entry's SHA-256: over the key's length in decimal, a colon, the key and the value. */
  checksum: string;
  /** How many entries there are. */
  count: number;
  /** The size of their keys and values. */
  bytes: number;
}

/** Options for {@linkcode KeyValue.begin}. */
export interface BeginOptions extends WriteOptions {
  /** A lease from `etcdStore` on the same cluster. The commit is refused unless it still has its slot. */
  lease?: RemoteLease | undefined;
}

/** Options for {@linkcode KeyValue.run}. `signal` and `timeout` cover all attempts. */
export interface RunOptions extends BeginOptions {
  /** By default a conflict is tried again up to 100 times in all, after pauses of 5 to 200 ms. */
  retry?: RetryOptions | undefined;
}

/** Reads one snapshot with its own writes on top, and writes all or nothing. */
export interface KeyValueTransaction extends Transaction {
  /** The value, or `undefined` if there is no such key. */
  get(key: Bytes, options?: WaitOptions): Promise<Uint8Array | undefined>;
  /** The values, in the order of the keys. */
  getMany(keys: Iterable<Bytes>, options?: WaitOptions): Promise<(Uint8Array | undefined)[]>;
  /** The entries in key order, with the writes that were made before the scan began. */
  scan(options?: ScanOptions): AsyncIterableIterator<KeyValueEntry>;
  /** Sets a key at the commit. */
  put(key: Bytes, value: Bytes): void;
  /** Deletes a key at the commit. */
  delete(key: Bytes): void;
  /**
   * Makes all of the transaction's writes, or none.
   *
   * @throws {ConflictError} If what it read or wrote has changed since the snapshot. Nothing is written.
   * @throws {LeaseLostError} If the lease no longer has its slot. Nothing is written.
   * @throws {OutcomeUnknownError} If the commit may have arrived, but got no answer.
   */
  commit(options?: WriteOptions): Promise<void>;
}
