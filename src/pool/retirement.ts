import type { Config } from "./config.ts";
import type { Lender } from "./lender.ts";
import type { Resource } from "./resource.ts";
import type { DestroyReason } from "./types.ts";

export function endOfLife<T>(resource: Resource<T>, config: Config<T>): number {
  return resource.createdAt + config.maxLifetime * resource.lifeShare;
}

/** Why a resource must not be lent again, if there is a reason. A `time` of 0 leaves age out of it. */
export function retirementOf<T>(resource: Resource<T>, pool: Lender<T>, time: number): DestroyReason | undefined {
  if (resource.doom !== undefined) return resource.doom;
  const { config } = pool;
  if (pool.drain.closed) return "closed";
  if (resource.generation !== pool.generation) return "cleared";
  if (pool.live > config.max) return "surplus";
  if (resource.useCount >= config.maxUses) return "max-uses";
  return time > 0 && time >= endOfLife(resource, config) ? "max-lifetime" : undefined;
}

/** The same for a resource in the idle list. */
export function idleRetirementOf<T>(resource: Resource<T>, pool: Lender<T>, time: number): DestroyReason | undefined {
  const { config, idle } = pool;
  if (idle.size > config.maxIdle) return "surplus";
  const spare = pool.live > config.min && idle.size > config.minIdle;
  const timedOut = spare && time >= resource.idleSince + config.idleTimeout;
  return retirementOf(resource, pool, time) ?? (timedOut ? "idle-timeout" : undefined);
}
