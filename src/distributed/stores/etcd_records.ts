// One name's keys in etcd: `NAME#SLOT` for each holder, and `NAME$ID` for each claim that waits.
import type { RangeReply } from "../../etcd/wire.ts";
import { type Claim, FORMAT, type Holder, unknownFormat } from "../store.ts";

export interface WireRange {
  key: string;
  range_end?: string;
}

export const slotKey = (key: string, slot: number): string => btoa(`${key}#${slot}`);
export const placeKey = ({ key, id }: Claim): string => btoa(`${key}$${id}`);
export const slotsOf = (key: string): WireRange => ({ key: btoa(`${key}#`), range_end: btoa(`${key}$`) });
export const slotsAndPlacesOf = (key: string): WireRange => ({ key: btoa(`${key}#`), range_end: btoa(`${key}%`) });

// Chosen here and not by etcd, so that a claim whose reply was lost can still be released.
export const leaseOf = ({ id }: Claim): string => `${BigInt(`0x1${id.replaceAll("-", "").slice(-15)}`)}`;

export function recordOf({ id, limit, purpose }: Claim): string {
  const json = JSON.stringify({ format: FORMAT, id, limit, purpose });
  return btoa(json.replace(/[^ -~]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`));
}

/** What one read has shown of a name. */
export interface View {
  revision: string;
  held: (Holder & { id: string; limit: number })[];
  /** The keys of the places, in order of arrival. */
  queue: string[];
}

export function viewOf({ header, kvs = [] }: RangeReply): View {
  const view: View = { revision: header?.revision, held: [], queue: [] };
  for (const pair of [...kvs].sort((a, b) => Number(BigInt(a.create_revision) - BigInt(b.create_revision)))) {
    const key = atob(pair.key);
    if (key.includes("$")) {
      view.queue.push(pair.key);
      continue;
    }
    const { format, id, limit, purpose } = JSON.parse(atob(pair.value!));
    if (format !== FORMAT) throw unknownFormat(key, format);
    view.held.push({ id, limit, purpose, slot: Number(key.split("#")[1]), token: BigInt(pair.create_revision) });
  }
  return view;
}

/**
 * One try. It takes `slot`, if one is given and still free, and otherwise a place in the queue. Either way it reads the
 * name again. Claims for different slots do not disturb each other.
 */
export function attemptOf(claim: Claim, view: View, slot: number | undefined): object {
  const slots = slotsOf(claim.key);
  const lease = leaseOf(claim);
  const place = placeKey(claim);
  const join = { request_put: { key: place, lease } };
  const witness = view.held.at(-1);
  const take = (key: string) => ({
    compare: [
      { key, target: "CREATE", create_revision: "0" },
      // The limit is still agreed while a holder who was seen is there, or else while nobody new is.
      witness
        ? { key: slotKey(claim.key, witness.slot), target: "CREATE", create_revision: `${witness.token}` }
        : { ...slots, target: "MOD", result: "LESS", mod_revision: `${BigInt(view.revision) + 1n}` },
    ],
    success: [{ request_put: { key, value: recordOf(claim), lease } }, { request_delete_range: { key: place } }],
    failure: [join],
  });
  const read = { request_range: slotsAndPlacesOf(claim.key) };
  return {
    // A repeat, which may come at any time, must do nothing for a claim that has its slot.
    compare: [{ ...slots, target: "LEASE", result: "NOT_EQUAL", lease }],
    success: [slot === undefined ? join : { request_txn: take(slotKey(claim.key, slot)) }, read],
    failure: [read],
  };
}
