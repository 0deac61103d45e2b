import { now } from "../../core/time/clock.ts";
import { timeoutError } from "../../core/abort/race.ts";
import { ETCD_OPTIONS, EtcdClient, type PostOptions } from "../../etcd/client.ts";
import type { EtcdStoreOptions } from "../../etcd/member.ts";
import { VersionCheck } from "../../etcd/version_check.ts";
import { type LeaseReply, type RangeReply, Status, type TxnReply, type WatchReply } from "../../etcd/wire.ts";
import { attemptOf, leaseOf, placeKey, slotKey, slotsAndPlacesOf, slotsOf, type View, viewOf } from "./etcd_records.ts";
import { HeldSlot } from "../held_slot.ts";
import { warnOfIgnored } from "../ignored_options.ts";
import { type Claim, type ClaimResult, freeSlot, type Holder, holderOf, type LeaseStore } from "../store.ts";

// Each takes a connection, and Bun allows 256 for all requests together. The other waiters poll.
const MAX_WATCHES = 100;

const clients = /* @__PURE__ */ new WeakMap<LeaseStore, EtcdClient>();

/** The cluster that has a lease's slot, and its key in base64, if it is a lease from `etcdStore`. */
export function placeInEtcd(lease: unknown): { cluster: string | undefined; key: string } | undefined {
  if (!(lease instanceof HeldSlot)) return;
  const { store, key, slot } = lease.origin;
  return clients.has(store) ? { cluster: clients.get(store)!.clusterId, key: slotKey(key, slot) } : undefined;
}

// A member that hangs must leave time to try the others.
const withinTtl = (ttl: number): PostOptions => ({ patience: ttl / 4, persistence: ttl });

/**
 * A store on etcd 3.4 or later, through its JSON API. etcd counts a TTL in whole
 * seconds, by default at least 2, and starts it again when it elects a leader. Before 3.4.31
 * and 3.5.13, a leader that stalls can revoke a lock that is held, so those get a warning.
 *
 * @example
 * ```ts
 * import { DistributedLeases, etcdStore } from "@leasehold/leasehold/distributed";
 *
 * const store = etcdStore({ endpoints: ["https://etcd-1.example:2379", "https://etcd-2.example:2379"] });
 * await using leases = new DistributedLeases({ store });
 * ```
 */
export function etcdStore(options: EtcdStoreOptions): LeaseStore {
  const etcd = new EtcdClient("create etcd store", options);
  warnOfIgnored("create etcd store", options, ETCD_OPTIONS);
  const versionCheck = new VersionCheck(etcd);
  let watches = 0;

  async function release(claim: Claim): Promise<void> {
    await etcd.post("lease/revoke", { ID: leaseOf(claim) }, { ...withinTtl(claim.ttl), expected: Status.NOT_FOUND });
  }

  async function keepAlive(claim: Claim, bounds: PostOptions): Promise<boolean> {
    const { TTL } = await etcd.post<LeaseReply>("lease/keepalive", { ID: leaseOf(claim) }, bounds);
    return Number(TTL) > 0;
  }

  /** Resolves when the claim just ahead has left the queue, or for the first, when a holder has gone. */
  async function changed({ key }: Claim, view: View, ahead: number, signal: AbortSignal): Promise<void> {
    const keys = ahead > 0 ? { key: view.queue[ahead - 1]! } : slotsOf(key);
    const countSeen = ahead > 0 ? 1 : view.held.length;
    watches++;
    try {
      // From now, and not from the view's revision: etcd serves a watch on the past only every 100 ms.
      const request = { create_request: { ...keys, filters: ["NOPUT"] } };
      for await (const reply of etcd.stream<WatchReply>("watch", request, signal)) {
        if (reply.events?.length) return;
        if (reply.canceled) break;
        if (!reply.created || reply.header.revision === view.revision) continue;
        const { count = "0" } = await etcd.post<RangeReply>("kv/range", { ...keys, count_only: true }, { signal });
        if (Number(count) < countSeen) return;
      }
      throw new Error(`Cannot watch ${key} in etcd: the stream has ended`);
    } finally {
      watches--;
    }
  }

  /** Gives the claim a lease with a whole TTL ahead of it. */
  async function grantLease(claim: Claim, bounds: PostOptions): Promise<void> {
    const lease = { ID: leaseOf(claim), TTL: Math.ceil(claim.ttl / 1000) };
    const unlessItExists = { ...bounds, expected: Status.FAILED_PRECONDITION };
    const { ID } = await etcd.post<LeaseReply>("lease/grant", lease, unlessItExists);
    // One that exists is not revoked to be granted anew: a late repeat of the revoke would delete the slot.
    if (ID === undefined) await extendLease(claim, bounds);
  }

  async function extendLease(claim: Claim, bounds: PostOptions): Promise<void> {
    const alive = await keepAlive(claim, bounds);
    if (!alive) throw new Error(`Cannot claim ${claim.key} in etcd: its lease has run out`);
  }

  async function takeSlot(claim: Claim): Promise<ClaimResult> {
    const { key, id, limit, ttl, waits } = claim;
    const bounds = withinTtl(ttl);
    const deadline = now() + ttl;
    let view = viewOf(await etcd.post<RangeReply>("kv/range", slotsAndPlacesOf(key), bounds));
    for (let leased = false; now() < deadline; leased = true) {
      const { held, queue } = view;
      const own = held.find((other) => other.id === id);
      if (own) {
        // Unless this call has seen to its lease, it is from a late repeat of an earlier one, and may be nearly over.
        if (!leased) await extendLease(claim, bounds);
        return { slot: own.slot, token: own.token };
      }
      const position = queue.indexOf(placeKey(claim));
      const ahead = position < 0 ? queue.length : position;
      // Each in the queue goes for a slot of its own.
      const slot = freeSlot(claim, held, ahead);
      const refusal = { limit: held[0]?.limit ?? limit, holders: held.map(holderOf) };
      if (refusal.limit !== limit || (slot === undefined && !waits)) {
        if (leased) await release(claim);
        return refusal;
      }
      // The lease of a place becomes that of the slot, so it must have a whole TTL ahead of it.
      let hasLease = leased;
      if (!leased && position >= 0) hasLease = await keepAlive(claim, bounds);
      if (!hasLease) {
        await grantLease(claim, bounds);
      } else if (slot === undefined && position >= 0) {
        const seen = view;
        return {
          ...refusal,
          ahead,
          changed: watches < MAX_WATCHES ? (signal) => changed(claim, seen, ahead, signal) : undefined,
        };
      }
      const attempt = attemptOf(claim, view, position < 0 && ahead > 0 ? undefined : slot);
      const { header, responses } = await etcd.post<TxnReply>("kv/txn", attempt, bounds);
      view = viewOf({ ...responses!.at(-1)!.response_range, header });
    }
    throw timeoutError(`claim ${key} in etcd`, ttl);
  }

  const store: LeaseStore = {
    claim(claim) {
      const claiming = takeSlot(claim);
      versionCheck.runBeside(claiming);
      return claiming;
    },
    async renew(claim) {
      const bounds = { ...withinTtl(claim.ttl), persistence: claim.ttl / 3 };
      const alive = await keepAlive(claim, bounds);
      if (!alive) return false;
      // The lease outlives a key that somebody has deleted.
      const request = { ID: leaseOf(claim), keys: true };
      const { keys = [] } = await etcd.post<LeaseReply>("lease/timetolive", request, bounds);
      return keys.some((key) => atob(key).startsWith(`${claim.key}#`));
    },
    release,
    async holders(key, ttl): Promise<Holder[]> {
      const reply = await etcd.post<RangeReply>("kv/range", slotsOf(key), ttl ? withinTtl(ttl) : {});
      return viewOf(reply).held.map(holderOf);
    },
  };
  clients.set(store, etcd);
  return store;
}
