// Is another resource wanted, and which is lent next? Plain functions of the inventory and the settings.
import type { Config } from "./config.ts";
import type { Inventory } from "./inventory.ts";
import type { Resource } from "./resource.ts";

/** Whether the pool's own `max` allows a create. */
export function hasFreeSlot<T>(inventory: Readonly<Inventory<T>>, config: Config<T>): boolean {
  return inventory.size < config.max && !inventory.closed;
}

/** Whether nothing can happen until a holder releases. */
export function isAllLent<T>({ inUse, size }: Readonly<Inventory<T>>, config: Config<T>): boolean {
  return inUse >= config.max && inUse === size;
}

/** Whether one of the `waiting` callers has nothing on its way, and could have a create. */
export function needsSlot<T>(inventory: Readonly<Inventory<T>>, config: Config<T>, waiting: number): boolean {
  return waiting > inventory.preparing + inventory.coming && hasFreeSlot(inventory, config);
}

/** Whether there are fewer than `min`, or would be fewer than `minIdle` with every caller served. */
export function isBelowMinimum<T>(inventory: Readonly<Inventory<T>>, config: Config<T>, waiting: number): boolean {
  const { min, minIdle } = config;
  if (min === 0 && minIdle === 0) return false;
  return inventory.live < min || inventory.live - inventory.inUse - waiting < minIdle;
}

/** The idle resource to lend next. There must be one. */
export function nextIdle<T>({ idle }: Readonly<Inventory<T>>, config: Config<T>): Resource<T> {
  return (config.order === "lifo" ? idle.last : idle.first)!;
}
