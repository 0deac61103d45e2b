import { checkFunction } from "../core/checks.ts";
import { show } from "../core/text.ts";
import { CLAIM, HOLDERS, RELEASE, RENEW } from "./redis_scripts.ts";
import { type Holder, type LeaseStore, unknownFormat } from "./store.ts";

type Send = (command: string[]) => Promise<unknown>;

/** Runs a script by its digest, and by its text the first time or when the server has forgotten it. */
function script(send: Send, text: string): (...keyAndArguments: string[]) => Promise<unknown> {
  let digest: string | undefined;
  return async (...rest) => {
    if (digest !== undefined) {
      try {
        return await send(["EVALSHA", digest, "1", ...rest]);
      } catch (error) {
        if (!/NOSCRIPT/.test(String(error))) throw error;
      }
    }
    const [reply, sha1] = await Promise.all([
      send(["EVAL", text, "1", ...rest]),
      crypto.subtle.digest("SHA-1", new TextEncoder().encode(text)),
    ]);
    digest = Array.from(new Uint8Array(sha1), (byte) => byte.toString(16).padStart(2, "0")).join("");
    return reply;
  };
}

function parse(record: unknown): Holder {
  const [, slot, token, purpose] = /^\d+ (\d+) (\d+) (.*)$/s.exec(String(record)) ?? [];
  if (!purpose) throw new TypeError(`Cannot read the reply of Redis: "send" must resolve with it, got ${show(record)}`);
  return { slot: Number(slot), token: BigInt(token!), purpose: JSON.parse(purpose) ?? undefined };
}

function rest(key: string, reply: unknown): unknown[] {
  const [kind, ...items] = reply as unknown[];
  if (String(kind) === "format") throw unknownFormat(key, items[0]);
  return items;
}

/**
 * A store on Redis, through any client. `send` takes one command and resolves with
 * its reply. A failover, or a restart without persistence, can lose a lock.
 *
 * @example
 * ```ts
 * import { DistributedLeases, redisStore } from "@leasehold/leasehold/distributed";
 * import { createClient } from "redis";
 *
 * const client = createClient(); // Connect it before the first acquire.
 * await using leases = new DistributedLeases({ store: redisStore((command) => client.sendCommand(command)) });
 * ```
 */
export function redisStore(send: (command: string[]) => Promise<unknown>): LeaseStore {
  checkFunction("create Redis store", "send", send);
  const [claim, renew] = [script(send, CLAIM), script(send, RENEW)];
  const [release, holders] = [script(send, RELEASE), script(send, HOLDERS)];
  return {
    async claim({ key, id, limit, ttl, purpose }) {
      const reply = await claim(key, id, `${limit}`, `${ttl}`, JSON.stringify(purpose ?? null));
      if (Array.isArray(reply)) {
        const [inForce, ...records] = rest(key, reply);
        return { limit: Number(String(inForce)), holders: records.map(parse) };
      }
      const { slot, token } = parse(reply);
      return { slot, token };
    },
    renew: async ({ key, id, ttl }) => Number(await renew(key, id, `${ttl}`)) === 1,
    release: async ({ key, id }) => void await release(key, id),
    holders: async (key) => rest(key, await holders(key)).map(parse),
  };
}
