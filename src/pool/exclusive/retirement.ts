// Must a resource go? Plain functions of the inventory and the settings.
import { now } from "../../core/time/clock.ts";
import type { DestroyReason } from "../types.ts";
import type { Config } from "./config.ts";
import type { Inventory } from "./inventory.ts";
import type { Resource } from "./resource.ts";

export function endOfLife<T>(resource: Resource<T>, config: Config<T>): number {
  return resource.createdAt + config.maxLifetime * resource.lifeShare;
}

/** Why a resource must not be lent, whatever the time. A new one is judged by this alone, or it might never be lent. */
export function unwantedReason<T>(
  resource: Resource<T>,
  inventory: Readonly<Inventory<T>>,
  config: Config<T>,
): DestroyReason | undefined {
  if (resource.retireReason !== undefined) return resource.retireReason;
  if (inventory.closed) return "closed";
  if (resource.generation !== inventory.generation) return "cleared";
  if (inventory.live > config.max) return "surplus";
  return resource.useCount >= config.maxUses ? "max-uses" : undefined;
}

/** Why a resource must not be lent again, its age included. */
export function retirementReason<T>(
  resource: Resource<T>,
  inventory: Readonly<Inventory<T>>,
  config: Config<T>,
): DestroyReason | undefined {
  const reason = unwantedReason(resource, inventory, config);
  if (reason !== undefined || config.maxLifetime === Infinity) return reason;
  return now() >= endOfLife(resource, config) ? "max-lifetime" : undefined;
}

/** The same for a resource in the idle list. A pool with no rule by the clock need give no `time`. */
export function idleRetirementReason<T>(
  resource: Resource<T>,
  inventory: Readonly<Inventory<T>>,
  config: Config<T>,
  time: number | undefined,
): DestroyReason | undefined {
  const { idle } = inventory;
  if (idle.size > config.maxIdle) return "surplus";
  const reason = unwantedReason(resource, inventory, config);
  if (reason !== undefined || time === undefined) return reason;
  if (time >= endOfLife(resource, config)) return "max-lifetime";
  const isSpare = inventory.live > config.min && idle.size > config.minIdle;
  return isSpare && time >= resource.idleSince + config.idleTimeout ? "idle-timeout" : undefined;
}
