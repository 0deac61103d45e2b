import { noop, promised } from "../../core/callbacks.ts";
import { checkFunction } from "../../core/options/checks.ts";
import { show } from "../../core/text.ts";
import { warnOfAnyOptions } from "../ignored_options.ts";
import { CLAIM, HOLDERS, RELEASE, RENEW } from "./redis_scripts.ts";
import { type ClaimResult, type Holder, type LeaseStore, unknownFormat } from "../store.ts";

type Send = (command: string[], key: string) => Promise<unknown>;

/** Runs a script by its digest, and by its text the first time or when the server has forgotten it. */
function script<R>(
  send: Send,
  text: string,
  read: (reply: unknown, key: string) => R,
): (key: string, ...rest: string[]) => Promise<R> {
  let digest: string | undefined;
  const byText = async (key: string, rest: string[]) => {
    const [reply, sha1] = await Promise.all([
      send(["EVAL", text, "1", key, ...rest], key),
      crypto.subtle.digest("SHA-1", new TextEncoder().encode(text)),
    ]);
    digest = Array.from(new Uint8Array(sha1), (byte) => byte.toString(16).padStart(2, "0")).join("");
    return read(reply, key);
  };
  const byDigest = (sha1: string, key: string, rest: string[]) => {
    const onFailure = (error: unknown) => {
      if (show(error).includes("NOSCRIPT")) return byText(key, rest);
      throw error;
    };
    return promised(() => send(["EVALSHA", sha1, "1", key, ...rest], key)).then((reply) => read(reply, key), onFailure);
  };
  return (key, ...rest) => digest === undefined ? byText(key, rest) : byDigest(digest, key, rest);
}

function readHolder(record: unknown): Holder {
  const fields = /^\d+ (?<slot>\d+) (?<token>\d+) (?<purpose>.+)$/s.exec(String(record));
  if (!fields) throw new TypeError(`Cannot read the reply of Redis: "send" must resolve with it, got ${show(record)}`);
  const { slot, token, purpose } = fields.groups!;
  return { slot: Number(slot), token: BigInt(token!), purpose: JSON.parse(purpose!) ?? undefined };
}

function readClaim(reply: unknown, key: string): ClaimResult {
  if (Array.isArray(reply)) {
    const [limit, ahead, ...records] = readList(key, reply);
    const refusal = { limit: Number(String(limit)), holders: records.map(readHolder) };
    return Number(ahead) >= 0 ? { ...refusal, ahead: Number(ahead) } : refusal;
  }
  const { slot, token } = readHolder(reply);
  return { slot, token };
}

/** The items of a list that a script has returned. The first says what kind of list it is. */
function readList(key: string, reply: unknown): unknown[] {
  const [kind, ...items] = reply as unknown[];
  if (String(kind) === "format") throw unknownFormat(key, items[0]);
  return items;
}

/**
 * Makes a store on Redis 5.0 or later, through any client. A failover, or a restart without persistence, can lose a
 * lock, so fence your writes with the lease's `token`.
 *
 * @param send Sends one command with your client, and resolves with the reply. It also gets the command's key, which
 * a Redis Cluster client needs for routing. The client must have no `keyPrefix`.
 * @returns The `store` for a `DistributedLeases`.
 *
 * @example
 * ```ts
 * import { DistributedLeases, redisStore } from "@leasehold/leasehold/distributed";
 * import { Redis } from "ioredis";
 *
 * // With socketTimeout, it reconnects when the connection goes silent.
 * const client = new Redis({ lazyConnect: true, socketTimeout: 3000 });
 * const store = redisStore(([name, ...rest]) => client.call(name!, ...rest));
 * await using leases = new DistributedLeases({ store });
 * ```
 */
export function redisStore(send: (command: string[], key: string) => Promise<unknown>): LeaseStore {
  checkFunction("create Redis store", "send", send);
  warnOfAnyOptions("create Redis store", arguments[1]);
  const claim = script(send, CLAIM, readClaim);
  const renew = script(send, RENEW, (reply) => Number(reply) === 1);
  const release = script(send, RELEASE, noop);
  const holders = script(send, HOLDERS, (reply, key) => readList(key, reply).map(readHolder));
  return {
    claim: ({ key, id, limit, ttl, purpose, waits }) =>
      claim(key, id, `${ttl}`, `${limit}`, JSON.stringify(purpose ?? null), waits ? "1" : "0"),
    renew: ({ key, id, ttl }) => renew(key, id, `${ttl}`),
    release: ({ key, id }) => release(key, id),
    holders: (key) => holders(key),
  };
}
