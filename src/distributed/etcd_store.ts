import { now } from "../core/clock.ts";
import { timeoutError } from "../core/race.ts";
import { EtcdClient, type EtcdStoreOptions, FAILED_PRECONDITION, NOT_FOUND } from "./etcd_client.ts";
import { type Claim, FORMAT, freeSlot, type Holder, holderOf, type LeaseStore, unknownFormat } from "./store.ts";

// etcd's JSON has bytes in base64 and 64-bit numbers as strings, and leaves out what is empty, zero or false.
interface Range {
  header: { revision: string };
  kvs: { key: string; value: string; create_revision: string }[];
}

interface Txn {
  header: Range["header"];
  succeeded: boolean;
  responses: { response_range: Partial<Range> }[];
}

interface Held extends Holder {
  id: string;
  limit: number;
}

const slotsOf = (key: string) => ({ key: btoa(`${key}#`), range_end: btoa(`${key}$`) });

// Chosen here and not by etcd, so that a claim whose reply was lost can still be released.
const leaseOf = ({ id }: Claim) => `${BigInt(`0x1${id.replaceAll("-", "").slice(-15)}`)}`;

const toAscii = (json: string) => json.replace(/[^ -~]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

function parse({ kvs = [] }: Partial<Range>): Held[] {
  return kvs.map((pair) => {
    const key = atob(pair.key);
    const { format, id, limit, purpose } = JSON.parse(atob(pair.value));
    if (format !== FORMAT) throw unknownFormat(key, format);
    return { id, limit, purpose, slot: Number(key.split("#")[1]), token: BigInt(pair.create_revision) };
  });
}

/**
 * A store on etcd 3.4 or later, through its JSON API. etcd counts a TTL in whole
 * seconds, by default at least 2, and starts it again when it elects a leader.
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
  const etcd = new EtcdClient(options);
  const release = async (claim: Claim) => {
    await etcd.post("lease/revoke", { ID: leaseOf(claim) }, { expected: NOT_FOUND });
  };
  return {
    async claim(claim) {
      const { key, id, limit, ttl, purpose } = claim;
      const [slots, lease, deadline] = [slotsOf(key), leaseOf(claim), now() + ttl];
      const value = btoa(toAscii(JSON.stringify({ format: FORMAT, id, limit, purpose })));
      let range = await etcd.post<Range>("kv/range", slots);
      for (let leased = false; now() < deadline; leased = true) {
        const held = parse(range);
        const own = held.find((other) => other.id === id);
        if (own) return { slot: own.slot, token: own.token };
        const slot = freeSlot(claim, held);
        if (slot === undefined) {
          if (leased) await release(claim);
          return { limit: held[0]!.limit, holders: held.map(holderOf) };
        }
        if (!leased) {
          await etcd.post("lease/grant", { ID: lease, TTL: Math.ceil(ttl / 1000) }, { expected: FAILED_PRECONDITION });
        }
        const { succeeded, header, responses } = await etcd.post<Txn>("kv/txn", {
          // Nobody has taken a slot since the look, so this one is still free and the limit still agreed.
          compare: [{
            ...slots,
            target: "MOD",
            result: "LESS",
            mod_revision: `${BigInt(range.header!.revision) + 1n}`,
          }],
          success: [{ request_put: { key: btoa(`${key}#${slot}`), value, lease } }],
          failure: [{ request_range: slots }],
        });
        if (succeeded) return { slot, token: BigInt(header!.revision) };
        range = { ...responses![0]!.response_range, header };
      }
      throw timeoutError(`claim ${key} in etcd`, ttl);
    },
    async renew(claim) {
      // An endpoint that hangs must leave time to try the others.
      const patience = claim.ttl / 4;
      const { TTL } = await etcd.post<{ TTL: string }>("lease/keepalive", { ID: leaseOf(claim) }, { patience });
      // The lease outlives a key that somebody has deleted.
      return Number(TTL) > 0 &&
        parse(await etcd.post<Range>("kv/range", slotsOf(claim.key), { patience })).some(({ id }) => id === claim.id);
    },
    release,
    holders: async (key) => parse(await etcd.post<Range>("kv/range", slotsOf(key))).map(holderOf),
  };
}
