import { type RangeReply, Status, type TxnReply } from "../etcd/wire.ts";
import { EtcdRefusal } from "../etcd/member.ts";
import type { Requests } from "./requests.ts";
import { isInstance } from "../core/thrown.ts";

function isDenied(error: unknown): boolean {
  const cause = isInstance(error, Error) ? error.cause : undefined;
  return isInstance(cause, EtcdRefusal) && cause.status === Status.PERMISSION_DENIED;
}

/** Finds the cluster's present revision, which a member that lags does not know by itself. */
export class RevisionReader {
  readonly #key: string;
  #mayReadKey = true;

  /** Reading any key gives the revision, whether or not the key exists. */
  constructor(key: string) {
    this.#key = btoa(key);
  }

  async read(etcd: Requests): Promise<string> {
    if (this.#mayReadKey) {
      try {
        const { header } = await etcd.read<RangeReply>("kv/range", { key: this.#key, count_only: true });
        return header.revision;
      } catch (error) {
        if (!isDenied(error)) throw error;
        this.#mayReadKey = false;
      }
    }
    // This names no key and changes nothing. Being nested, it goes through etcd's log, which is slower than a read.
    const { header } = await etcd.read<TxnReply>("kv/txn", { success: [{ request_txn: {} }] });
    return header.revision;
  }
}
