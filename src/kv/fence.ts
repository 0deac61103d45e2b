import { badOption } from "../core/options/checks.ts";
import { LeaseLostError } from "../core/errors.ts";
import type { RemoteLease } from "../distributed/held_slot.ts";
import { placeInEtcd } from "../distributed/stores/etcd.ts";
import type { RangeReply, TxnReply } from "../etcd/wire.ts";
import type { Requests } from "./requests.ts";

/** The key of a lease's slot, in base64, and the revision that created it. */
export interface Fence {
  key: string;
  token: string;
}

/** An etcd transaction: `success` is carried out if all of `compare` holds. */
export interface Txn {
  compare?: object[];
  success: object[];
}

/** The fence of each lease that is given. */
export async function fencesOf(etcd: Requests, ...leases: (RemoteLease | undefined)[]): Promise<Fence[]> {
  const fences: Fence[] = [];
  for (const lease of leases) {
    if (lease === undefined) continue;
    const place = placeInEtcd(lease);
    const cluster = place && await clusterOf(etcd, place.key);
    // Another cluster may have the same slot with the same token.
    if (!place || place.cluster !== cluster) {
      throw badOption(etcd.action, "lease", "a lease from etcdStore on the same cluster", lease);
    }
    fences.push({ key: place.key, token: `${lease.token}` });
  }
  return fences;
}

async function clusterOf(etcd: Requests, key: string): Promise<string> {
  return etcd.clusterId ?? (await etcd.read<RangeReply>("kv/range", { key, count_only: true })).header.cluster_id;
}

function fenced({ compare = [], success }: Txn, fences: Fence[]): object {
  return {
    compare: [...fences.map(({ key, token }) => ({ key, target: "CREATE", create_revision: token })), ...compare],
    success,
    // These tell a lost lease from any other condition that fails.
    failure: fences.map(({ key }) => ({ request_range: { key, keys_only: true } })),
  };
}

function assertHeld(action: string, reply: TxnReply, fences: Fence[]): TxnReply {
  const isHeld = ({ token }: Fence, index: number) =>
    reply.responses?.[index]?.response_range?.kvs?.[0]?.create_revision === token;
  if (reply.succeeded || fences.every(isHeld)) return reply;
  throw new LeaseLostError(
    `Cannot ${action}: its lease no longer has its slot, so nothing was written by this request`,
  );
}

/** Sends a transaction that writes. It rejects with `LeaseLostError` unless every fence holds in that same step. */
export async function writeFenced(etcd: Requests, txn: Txn, fences: Fence[]): Promise<TxnReply> {
  return assertHeld(etcd.action, await etcd.write<TxnReply>("kv/txn", fenced(txn, fences)), fences);
}

/** The same for one that only reads, and so may be repeated. */
export async function readFenced(etcd: Requests, txn: Txn, fences: Fence[]): Promise<TxnReply> {
  return assertHeld(etcd.action, await etcd.read<TxnReply>("kv/txn", fenced(txn, fences)), fences);
}
