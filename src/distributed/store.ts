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

/** A slot and its token, or else the limit that the present holders gave, and a few of them. */
export type ClaimResult = Pick<Holder, "slot" | "token"> | { limit: number; holders: Holder[] };

/** Where {@linkcode DistributedLeases} keeps its slots. Each method is atomic, and safe to repeat. */
export interface LeaseStore {
  /**
   * Grants the lowest free slot, with a token above every earlier one of the key, unless
   * all are held or their holders gave another limit. A claim that has a slot gets it again.
   */
  claim(claim: Claim): Promise<ClaimResult>;
  /** Extends the claim's slot by its `ttl`. Gives false, and creates nothing, if it no longer has one. */
  renew(claim: Claim): Promise<boolean>;
  /** Frees the claim's slot, if it has one, and never another's. */
  release(claim: Claim): Promise<void>;
  /** The present holders, in any order. */
  holders(key: string): Promise<Holder[]>;
}

/** The version of the records that the Redis and etcd stores write. */
export const FORMAT = 1;

export function unknownFormat(key: string, format: unknown): Error {
  return new Error(`Cannot read the lease record at ${key}: its format is ${format}, and this release knows ${FORMAT}`);
}

/** The lowest slot that the claim may take among these holders, if any. */
export function freeSlot(claim: Claim, held: readonly { slot: number; limit: number }[]): number | undefined {
  if (held.length >= claim.limit || held.some(({ limit }) => limit !== claim.limit)) return undefined;
  const taken = new Set(held.map(({ slot }) => slot));
  let slot = 1;
  while (taken.has(slot)) slot++;
  return slot;
}

export const holderOf = ({ slot, token, purpose }: Holder): Holder => ({ slot, token, purpose });
