// Must a resource go? Plain functions of the inventory and the settings.
import type { DestroyReason } from "../types.ts";
import type { Config } from "./config.ts";
import type { Inventory } from "./inventory.ts";
import type { Resource } from "./resource.ts";

export function endOfLife<T>(resource: Resource<T>, config: Config<T>): number {
  return resource.createdAt + config.maxLifetime * resource.lifeShare;
}

/** Why a resource must not be lent again, if there is a reason. A `time` of 0 leaves age out of it. */
export function retirementReason<T>(
  resource: Resource<T>,
  inventory: Readonly<Inventory<T>>,
  config: Config<T>,
  time: number,
): DestroyReason | undefined {
  if (resource.retireReason !== undefined) return resource.retireReason;
  if (inventory.closed) return "closed";
  if (resource.generation !== inventory.generation) return "cleared";
  if (inventory.live > config.max) return "surplus";
  if (resource.useCount >= config.maxUses) return "max-uses";
  return time > 0 && time >= endOfLife(resource, config) ? "max-lifetime" : undefined;
}

/** The same for a resource in the idle list. */
export function idleRetirementReason<T>(
  resource: Resource<T>,
  inventory: Readonly<Inventory<T>>,
  config: Config<T>,
  time: number,
): DestroyReason | undefined {
  const { idle } = inventory;
  if (idle.size > config.maxIdle) return "surplus";
  const spare = inventory.live > config.min && idle.size > config.minIdle;
  const timedOut = spare && time >= resource.idleSince + config.idleTimeout;
  return retirementReason(resource, inventory, config, time) ?? (timedOut ? "idle-timeout" : undefined);
}
