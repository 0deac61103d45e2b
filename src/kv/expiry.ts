import { noop } from "../core/callbacks.ts";
import { checkInterval } from "../core/options/checks.ts";
import { race } from "../core/abort/race.ts";
import type { Requests } from "./requests.ts";

const LONGEST_STEP_SECONDS = 30;
const MAX_REMEMBERED = 1000;

/** The ID of an etcd lease, or `undefined` if it could not be granted. */
type Grant = Promise<string | undefined>;

/** Rounded down, and 0 for a lease that has gone. */
export async function secondsLeft(etcd: Requests, id: string): Promise<number> {
  const { TTL = 0 } = await etcd.read<{ TTL?: string }>("lease/timetolive", { ID: id });
  return Math.max(0, Number(TTL));
}

/** Longer by a second or up to 1%, and by under a minute. Rounding to steps lets TTLs that differ a little share. */
function withMargin(seconds: number): number {
  const step = Math.min(LONGEST_STEP_SECONDS, Math.max(1, Math.floor(seconds / 200)));
  return (Math.ceil(seconds / step) + 1) * step;
}

async function waitFor(grant: Grant | undefined, etcd: Requests): Promise<string | undefined> {
  return grant && await race(grant, { signal: etcd.signal, expired: noop, onError: noop });
}

/**
 * The etcd leases by which keys expire. A lease outlives a key that is overwritten, so one for each write would pile up.
 * Each is granted with a margin instead, and shared until that is used up. None is revoked, so no key goes early.
 */
export class Expiry {
  /** The latest grant of each lifetime in seconds. */
  readonly #grants = new Map<number, Grant>();

  /** The ID of a lease that lasts at least `ttl` milliseconds, or `undefined` if the key is to stay. */
  async leaseFor(etcd: Requests, ttl = Infinity): Promise<string | undefined> {
    const seconds = Math.ceil(checkInterval(etcd.action, "ttl", ttl) / 1000);
    if (seconds === Infinity) return undefined;
    const lifetime = withMargin(seconds);

    const known = this.#grants.get(lifetime);
    if (known) {
      const id = await waitFor(known, etcd);
      // etcd is asked, since this machine's clock may have stood still. A deposed leader says "for ever".
      const left = id === undefined ? 0 : await secondsLeft(etcd, id);
      if (left >= seconds && left <= lifetime) return id;
    }
    // One that another write has asked for since this call began is new enough.
    const latest = this.#grants.get(lifetime);
    if (latest !== known) {
      const id = await waitFor(latest, etcd);
      if (id !== undefined) return id;
    }
    return await this.#grant(etcd, lifetime);
  }

  #grant(etcd: Requests, lifetime: number): Promise<string> {
    // A lease that is granted twice is only one more to expire.
    const granting = etcd.read<{ ID: string }>("lease/grant", { TTL: lifetime }).then(({ ID }) => ID);
    if (this.#grants.size >= MAX_REMEMBERED) this.#grants.clear();
    this.#grants.set(lifetime, granting.catch(() => undefined));
    return granting;
  }
}
