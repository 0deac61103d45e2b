import { Transaction } from "../cleanup/transaction.ts";
import { noop } from "../core/callbacks.ts";
import { checkLimit } from "../core/options/checks.ts";
import { ClosedError } from "../core/errors.ts";
import type { WaitOptions } from "../core/types.ts";
import { isInstance } from "../core/thrown.ts";
import type { RemoteLease } from "../distributed/held_slot.ts";
import { batchesOf, MAX_OPERATIONS } from "./batches.ts";
import { fromBinary, isEmpty, onWire, type Span, toBinary } from "./bytes.ts";
import type { Connection } from "./connection.ts";
import { ConflictError, OutcomeUnknownError } from "./errors.ts";
import { fencesOf, readFenced, writeFenced } from "./fence.ts";
import type { Keyspace } from "./keyspace.ts";
import { checkNoOptions, checkReadOptions, checkWriteOptions, SCAN_OPTIONS } from "./options.ts";
import { readKeys, readSpan, valueOf } from "./pages.ts";
import type { Requests } from "./requests.ts";
import type { Bytes, KeyValueEntry, KeyValueTransaction, ScanOptions, WriteOptions } from "./types.ts";

/** What a transaction starts from. */
export interface Snapshot {
  revision: string;
  lease: RemoteLease | undefined;
  /** That of the attempt of `run` which it belongs to. Once that is given up on, another may commit in its place. */
  attemptSignal?: AbortSignal;
}

/** One of an etcd transaction's `compare`. */
interface Condition {
  key: string;
  range_end?: string;
  target: "MOD";
  result?: "LESS";
  mod_revision: string;
}

function unchanged([key, revision]: [string, string]): Condition {
  return { key: btoa(key), target: "MOD", mod_revision: revision };
}

export class SnapshotTransaction extends Transaction implements KeyValueTransaction {
  readonly #connection: Connection;
  readonly #keyspace: Keyspace;
  readonly #revision: string;
  readonly #attemptSignal: AbortSignal | undefined;
  /** A commit's lease stays here, so that a commit that it has stopped cannot be repeated without it. */
  readonly #leases = new Set<RemoteLease>();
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

  constructor(connection: Connection, keyspace: Keyspace, snapshot: Snapshot) {
    super({
      commit: () => this.#commit(),
      rollback: noop,
      isOutcomeUnknown: (error) => isInstance(error, OutcomeUnknownError),
    });
    this.#connection = connection;
    this.#keyspace = keyspace;
    this.#revision = snapshot.revision;
    this.#attemptSignal = snapshot.attemptSignal;
    if (snapshot.lease) this.#leases.add(snapshot.lease);
  }

  /** Whether a commit is under way, has been made, or may have been. */
  get mayHaveCommitted(): boolean {
    return this.state === "open" ? this.#committing : this.state !== "rolled-back";
  }

  async get(key: Bytes, options?: WaitOptions): Promise<Uint8Array | undefined> {
    return (await this.getMany([key], options))[0];
  }

  async getMany(keys: Iterable<Bytes>, options?: WaitOptions): Promise<(Uint8Array | undefined)[]> {
    const action = this.#begin("get");
    checkReadOptions(action, options);
    const wanted = this.#keyspace.keys(action, keys);
    const values = new Map<string, Uint8Array | undefined>();
    for (const key of wanted) {
      const own = this.#writes.get(key);
      if (this.#writes.has(key)) values.set(key, own === undefined ? own : fromBinary(own));
    }
    const stored = wanted.filter((key) => !values.has(key));
    await this.#connection.call(action, options, async (etcd) => {
      const pairs = await readKeys(etcd, stored, { revision: this.#revision });
      for (const [index, key] of stored.entries()) {
        this.#read.set(key, pairs[index]?.mod_revision ?? "0");
        values.set(key, valueOf(pairs[index]));
      }
    });
    return wanted.map((key) => values.get(key));
  }

  async *scan(options: ScanOptions = {}): AsyncGenerator<KeyValueEntry> {
    const action = this.#begin("scan");
    const span = this.#keyspace.span(action, options);
    checkReadOptions(action, options, SCAN_OPTIONS);
    let left = checkLimit(action, "limit", options.limit ?? Infinity, 0);
    const own = this.#writesWithin(span);
    const covered: Span = { start: span.start, end: span.start };
    this.#spans.push(covered);
    const { signal, timeout } = options;
    const reading = { signal, timeout, limit: left + own.length, revision: this.#revision };
    const stored = readSpan(this.#connection, action, span, reading);
    if (left === 0) return;
    const readNext = async () => (await stored.next()).value;
    let nextStored = await readNext();
    // Merges the two in key order. Where both have a key, this transaction's own write wins.
    while (left > 0) {
      const nextOwn = own.at(-1);
      if (!nextOwn && !nextStored) {
        covered.end = span.end;
        return;
      }
      const isOwn = nextOwn !== undefined && (!nextStored || nextOwn.key <= nextStored.key);
      const { key, value } = isOwn ? nextOwn : nextStored!;
      covered.end = `${key}\0`;
      if (isOwn) own.pop();
      else if (this.#scanned.size < MAX_OPERATIONS) this.#scanned.set(key, nextStored!.mod_revision);
      if (value !== undefined) {
        this.#begin("scan");
        yield this.#keyspace.entry(key, value);
        left--;
      }
      if (left > 0 && nextStored?.key === key) nextStored = await readNext();
    }
  }

  put(key: Bytes, value: Bytes, options?: never): void {
    const action = this.#begin("put");
    checkNoOptions(action, options);
    this.#writes.set(this.#keyspace.key(action, key), toBinary(action, "value", value));
  }

  delete(key: Bytes, options?: never): void {
    const action = this.#begin("delete");
    checkNoOptions(action, options);
    this.#writes.set(this.#keyspace.key(action, key), undefined);
  }

  override async commit(options?: WriteOptions): Promise<void> {
    checkWriteOptions("commit", options);
    const lease = options?.lease;
    if (this.state === "open" && !this.#committing) {
      if (lease !== undefined) this.#leases.add(lease);
      this.#commitOptions = options;
      this.#committing = true;
    } else if (lease !== undefined && !this.#leases.has(lease) && this.mayHaveCommitted) {
      throw new ClosedError("Cannot commit with this lease: a commit without it came first");
    }
    await super.commit();
  }

  /** This transaction's writes in a span, last key first. A deletion has no value. */
  #writesWithin(span: Span): { key: string; value: string | undefined }[] {
    const writes = Array.from(this.#writes, ([key, value]) => ({ key, value }));
    const within = writes.filter(({ key }) => key >= span.start && !isEmpty({ start: key, end: span.end }));
    return within.sort((a, b) => a.key < b.key ? 1 : -1);
  }

  #begin(verb: string): string {
    const action = `${verb} in a transaction`;
    if (this.state === "open" && !this.#committing) return action;
    throw new ClosedError(`Cannot ${action}: it is ${this.state === "open" ? "being committed" : this.state}`);
  }

  async #commit(): Promise<void> {
    try {
      this.#attemptSignal?.throwIfAborted();
      await this.#connection.call("commit", this.#commitOptions, (etcd) => this.#send(etcd));
    } catch (error) {
      if (!isInstance(error, OutcomeUnknownError)) this.#committing = false;
      throw error;
    }
  }

  async #send(etcd: Requests): Promise<void> {
    const fences = await fencesOf(etcd, ...this.#leases);
    await this.#readRevisionsOfWrites(etcd);
    const compare = this.#conditions(MAX_OPERATIONS - fences.length);
    const conflict = () =>
      new ConflictError(`Cannot commit: a key that it used has changed since revision ${this.#revision}`);
    if (this.#writes.size > 0) {
      const reply = await writeFenced(etcd, { compare, success: this.#operations() }, fences);
      if (!reply.succeeded) throw conflict();
      return;
    }
    // With nothing to write, the conditions need not be tested in one step.
    if (fences.length > 0) await readFenced(etcd, { success: [] }, fences);
    for (const batch of batchesOf(compare)) {
      // A member answers a transaction with empty branches from its own copy, which may lag. A read needs a quorum.
      const success = [{ request_range: { key: batch[0]!.key, count_only: true } }];
      const reply = await readFenced(etcd, { compare: batch, success }, []);
      if (!reply.succeeded) throw conflict();
    }
  }

  // Only what the snapshot had of a key tells its deletion from its having been missing.
  async #readRevisionsOfWrites(etcd: Requests): Promise<void> {
    const unread = [...this.#writes.keys()].filter((key) => !this.#read.has(key));
    const pairs = await readKeys(etcd, unread, { revision: this.#revision, keysOnly: true });
    for (const [index, key] of unread.entries()) this.#read.set(key, pairs[index]?.mod_revision ?? "0");
  }

  /** That nothing it used has changed. Scanned keys are named only as far as `room` allows. */
  #conditions(room: number): Condition[] {
    const conditions = [...this.#read].map(unchanged);
    const nextRevision = `${BigInt(this.#revision) + 1n}`;
    for (const span of this.#spans) {
      if (!isEmpty(span)) {
        conditions.push({ ...onWire(span), target: "MOD", result: "LESS", mod_revision: nextRevision });
      }
    }
    const scanned = [...this.#scanned].filter(([key]) => !this.#read.has(key));
    return conditions.concat(scanned.slice(0, Math.max(0, room - conditions.length)).map(unchanged));
  }

  #operations(): object[] {
    return [...this.#writes].map(([key, value]) =>
      value === undefined
        ? { request_delete_range: { key: btoa(key) } }
        : { request_put: { key: btoa(key), value: btoa(value) } }
    );
  }
}
