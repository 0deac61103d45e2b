import { promised } from "../../core/callbacks.ts";
import { now } from "../../core/time/clock.ts";
import { warnOfAnyOptions } from "../ignored_options.ts";
import { freeSlot, type Holder, holderOf, type LeaseStore } from "../store.ts";

interface Held extends Holder {
  readonly id: string;
  readonly limit: number;
  expires: number;
}

/** A store in this process, for one machine and for tests. Those who share the store share its names. */
export function memoryStore(): LeaseStore {
  warnOfAnyOptions("create memory store", arguments[0]);
  const names = new Map<string, Held[]>();
  let token = 0n;

  /** Forgets the slots of a key that have expired or are being released, and gives the others. */
  function prune(key: string, releasedId?: string): Held[] {
    const time = now();
    const held = names.get(key)?.filter(({ id, expires }) => id !== releasedId && expires > time) ?? [];
    if (held.length > 0) names.set(key, held);
    else names.delete(key);
    return held;
  }

  return {
    claim: (claim) =>
      promised(() => {
        const { key, id, limit, ttl, purpose } = claim;
        const held = prune(key);
        const own = held.find((other) => other.id === id);
        if (own) return { slot: own.slot, token: own.token };
        const slot = freeSlot(claim, held);
        if (slot === undefined) return { limit: held[0]!.limit, holders: held.map(holderOf) };
        token++;
        names.set(key, [...held, { id, limit, slot, purpose, token, expires: now() + ttl }]);
        return { slot, token };
      }),
    renew: ({ key, id, ttl }) =>
      promised(() => {
        const own = prune(key).find((other) => other.id === id);
        if (own) own.expires = now() + ttl;
        return own !== undefined;
      }),
    release: ({ key, id }) =>
      promised(() => {
        prune(key, id);
      }),
    holders: (key) => promised(() => prune(key).map(holderOf)),
  };
}
