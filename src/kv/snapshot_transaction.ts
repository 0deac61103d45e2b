import { Transaction } from "../cleanup/transaction.ts";
import { noop } from "../core/callbacks.ts";
import { checkLimit } from "../core/checks.ts";
import { ClosedError, LeaseLostError } from "../core/errors.ts";
import type { WaitOptions } from "../core/types.ts";
import type { TxnReply } from "../etcd/wire.ts";
import { fromBinary, isEmpty, onWire, type Span, toBinary } from "./bytes.ts";
import { ConflictError, OutcomeUnknownError } from "./errors.ts";
import { batchesOf, type Keyspace, MOST_OPERATIONS, type Requests, valueOf } from "./keyspace.ts";
import type { Bytes, KeyValueEntry, KeyValueTransaction, ScanOptions } from "./types.ts";

/** The key of a lease's slot, in base64, and the revision that created it. */
export interface Fence {
  key: string;
  token: string;
}

export class SnapshotTransaction extends Transaction implements KeyValueTransaction {
  readonly #keyspace: Keyspace;
  readonly #revision: string;
  readonly #fence: Fence | undefined;
  /** By key: its value, or `undefined` to delete it. */
  readonly #writes = new Map<string, string | undefined>();
  /** By key: the revision of its last change in the snapshot, or "0" if it was missing. */
  readonly #read = new Map<string, string>();
  /** The same for the first keys that scans have given. */
  readonly #scanned = new Map<string, string>();
  /** As far as each scan has got. */
  readonly #spans: Span[] = [];
  #commitOptions: WaitOptions | undefined;
  #committing = false;

  constructor(keyspace: Keyspace, revision: string, fence: Fence | undefined) {
    super({
      commit: () =>
        keyspace.call("commit", this.#commitOptions, (etcd) => this.#send(etcd)).finally(() =>
          this.#committing = false
        ),
      rollback: noop,
      isOutcomeUnknown: (error) => error instanceof OutcomeUnknownError,
    });
    this.#keyspace = keyspace;
    this.#revision = revision;
    this.#fence = fence;
  }

  async get(key: Bytes, options?: WaitOptions): Promise<Uint8Array | undefined> {
    return (await this.getMany([key], options))[0];
  }

  async getMany(keys: Iterable<Bytes>, options?: WaitOptions): Promise<(Uint8Array | undefined)[]> {
    const action = this.#begin("get");
    const wanted = this.#keyspace.keys(action, keys);
    const values = new Map<string, Uint8Array | undefined>();
    for (const key of wanted) {
      const own = this.#writes.get(key);
      if (this.#writes.has(key)) values.set(key, own === undefined ? own : fromBinary(own));
    }
    await this.#keyspace.call(
      action,
      options,
      (etcd) => this.#fetch(etcd, wanted.filter((key) => !values.has(key)), values),
    );
    return wanted.map((key) => values.get(key));
  }

  async *scan(options: ScanOptions = {}): AsyncGenerator<KeyValueEntry> {
    const action = this.#begin("scan");
    const span = this.#keyspace.span(action, options);
    let left = checkLimit(action, "limit", options.limit ?? Infinity, 0);
    const own = [...this.#writes].filter(([key]) => key >= span.start && !isEmpty({ start: key, end: span.end }))
      .sort(([a], [b]) => a < b ? 1 : -1);
    const covered: Span = { start: span.start, end: span.start };
    this.#spans.push(covered);
    const stored = this.#keyspace.scan(action, span, { ...options, limit: left + own.length }, this.#revision);
    for (let next = left > 0 ? (await stored.next()).value : undefined; left > 0;) {
      const isOwn = own.length > 0 && (!next || own.at(-1)![0] <= next.key);
      if (!isOwn && !next) return void (covered.end = span.end);
      const [key, value] = isOwn ? own.pop()! : [next.key, next.value];
      covered.end = `${key}\0`;
      if (!isOwn && this.#scanned.size < MOST_OPERATIONS) this.#scanned.set(key, next.mod_revision);
      if (value !== undefined) {
        this.#begin("scan");
        yield this.#keyspace.entry(key, value);
        left--;
      }
      if (left > 0 && next?.key === key) next = (await stored.next()).value;
    }
  }

  put(key: Bytes, value: Bytes): void {
    const action = this.#begin("put");
    this.#writes.set(this.#keyspace.key(action, key), toBinary(action, "value", value));
  }

  delete(key: Bytes): void {
    this.#writes.set(this.#keyspace.key(this.#begin("delete"), key), undefined);
  }

  override commit(options?: WaitOptions): Promise<void> {
    if (!this.#committing) this.#commitOptions = options;
    this.#committing = true;
    return super.commit();
  }

  #begin(verb: string): string {
    const action = `${verb} in a transaction`;
    if (this.state === "open" && !this.#committing) return action;
    throw new ClosedError(`Cannot ${action}: it is ${this.state === "open" ? "being committed" : this.state}`);
  }

  async #fetch(etcd: Requests, keys: string[], values?: Map<string, Uint8Array | undefined>): Promise<void> {
    for (const [index, pair] of (await this.#keyspace.pairs(etcd, keys, this.#revision)).entries()) {
      this.#read.set(keys[index]!, pair?.mod_revision ?? "0");
      values?.set(keys[index]!, valueOf(pair));
    }
  }

  async #send(etcd: Requests): Promise<void> {
    // Only what the snapshot had of a key tells its deletion from its having been missing.
    await this.#fetch(etcd, [...this.#writes.keys()].filter((key) => !this.#read.has(key)));
    const unchanged = ([key, mod_revision]: [string, string]) => ({ key: btoa(key), target: "MOD", mod_revision });
    const fence = this.#fence;
    const compare: object[] = [
      ...fence ? [{ key: fence.key, target: "CREATE", create_revision: fence.token }] : [],
      ...[...this.#read].map(unchanged),
      ...this.#spans.filter((span) => !isEmpty(span))
        .map((span) => ({
          ...onWire(span),
          target: "MOD",
          result: "LESS",
          mod_revision: `${BigInt(this.#revision) + 1n}`,
        })),
    ];
    const scanned = [...this.#scanned].filter(([key]) => !this.#read.has(key));
    compare.push(...scanned.slice(0, Math.max(0, MOST_OPERATIONS - compare.length)).map(unchanged));
    const success = [...this.#writes].map(([key, value]) =>
      value === undefined
        ? { request_delete_range: { key: btoa(key) } }
        : { request_put: { key: btoa(key), value: btoa(value) } }
    );
    const failure = fence ? [{ request_range: { key: fence.key, keys_only: true } }] : [];
    // With nothing to write, the conditions need not be tested in one step.
    for (const batch of success.length > 0 ? [compare] : batchesOf(compare)) {
      const send = success.length > 0 ? etcd.write : etcd.read;
      const { succeeded, responses } = await send<TxnReply>("kv/txn", { compare: batch, success, failure });
      if (succeeded) continue;
      if (fence && responses?.[0]?.response_range?.kvs?.[0]?.create_revision !== fence.token) {
        throw new LeaseLostError("Cannot commit: its lease no longer has its slot, so nothing was written");
      }
      throw new ConflictError(`Cannot commit: a key that it used has changed since revision ${this.#revision}`);
    }
  }
}
