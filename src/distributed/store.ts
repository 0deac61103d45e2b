/** One attempt to take a slot. The same claim is passed again to renew or release it. */
export interface Claim {
  /** The prefix and the name, escaped into letters, digits and `_.:/%-`. */
  readonly key: string;
  /** A random UUID, which tells this claim from every other. */
  readonly id: string;
  /** How many slots the name has. */
  readonly limit: number;
  /** Whole milliseconds that a grant or a renewal must last at least, by the store's clock. */
  readonly ttl: number;
  /** What the slot is for. Any string. */
  readonly purpose: string | undefined;
  /** Whether it will be made again if it is refused. A store with a queue then keeps a place for it, for `ttl`. */
  readonly waits?: boolean;
}

/** Who has a slot. */
export interface Holder {
  /** Its number, from 1. */
  slot: number;
  /** The fencing token of the grant. */
  token: bigint;
  /** What the holder said it is for. */
  purpose: string | undefined;
}

/** Why a claim got no slot. */
export interface Refusal {
  /** The limit that the present holders gave. */
  limit: number;
  /** A few of them. */
  holders: Holder[];
  /** Set if the claim has a place in a queue: how many are ahead. It is then made again with the same `id`, or released. */
  ahead?: number;
  /** With a place, resolves when it is worth claiming again. Without this the store is polled. */
  changed?: (signal: AbortSignal) => Promise<void>;
}

/** A slot and its token, or else a refusal. */
export type ClaimResult = Pick<Holder, "slot" | "token"> | Refusal;

/** Where {@linkcode DistributedLeases} keeps its slots. Each method is atomic, and safe to repeat. */
export interface LeaseStore {
  /**
   * Grants the lowest free slot, with a token above every earlier one of the key, unless
   * all are held or their holders gave another limit. A claim that has a slot gets it again.
   */
  claim(claim: Claim): Promise<ClaimResult>;
  /** Extends the claim's slot by its `ttl`. Gives false, and creates nothing, if it no longer has one. */
  renew(claim: Claim): Promise<boolean>;
  /** Frees the claim's slot or place, if it has one, and never another's. */
  release(claim: Claim): Promise<void>;
  /** The present holders, in any order. An answer is waited for no longer than `ttl`. */
  holders(key: string, ttl?: number): Promise<Holder[]>;
}

/** The version of the records that the Redis and etcd stores write. */
export const FORMAT = 1;

export function unknownFormat(key: string, format: unknown): Error {
  return new Error(`Cannot read the lease record at ${key}: its format is ${format}, and this release knows ${FORMAT}`);
}

/** The lowest slot that the claim may take among these holders, if any, leaving one for each of those `ahead`. */
export function freeSlot(
  claim: Claim,
  held: readonly { slot: number; limit: number }[],
  ahead = 0,
): number | undefined {
  if (held.length + ahead >= claim.limit || held.some(({ limit }) => limit !== claim.limit)) return undefined;
  const taken = new Set(held.map(({ slot }) => slot));
  let leftForOthers = 0;
  for (let slot = 1;; slot++) {
    if (taken.has(slot)) continue;
    if (leftForOthers >= ahead) return slot;
    leftForOthers++;
  }
}

/** Copies what users may see of a record, which can have more fields. */
export function holderOf({ slot, token, purpose }: Holder): Holder {
  return { slot, token, purpose };
}
