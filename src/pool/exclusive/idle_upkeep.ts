import { ask, type OnError } from "../../core/callbacks.ts";
import { now } from "../../core/time/clock.ts";
import type { DestroyReason, PoolStats } from "../types.ts";
import type { Config } from "./config.ts";
import { IdleChecks } from "./idle_checks.ts";
import { IdleDates } from "./idle_dates.ts";
import { IdleTimer } from "./idle_timer.ts";
import type { Inventory } from "./inventory.ts";
import type { Resource } from "./resource.ts";
import { idleRetirementReason } from "./retirement.ts";

interface UpkeepOwner<T> {
  readonly inventory: Readonly<Inventory<T>>;
  readonly onError: OnError;
  config(): Config<T>;
  stats(): PoolStats;
  retire(resource: Resource<T>, reason: DestroyReason): void;
  /** Takes an idle resource through `validate`, and calls `done` once it is back or gone. */
  validate(resource: Resource<T>, done: () => void): void;
}

/** Looks after idle resources: their timeouts, their end of life, and the rounds of `evict` and `validate`. */
export class IdleUpkeep<T> {
  readonly #owner: UpkeepOwner<T>;
  readonly #timer = new IdleTimer(() => this.sweep());
  readonly #checks: IdleChecks<T>;
  readonly #dates: IdleDates<T>;

  constructor(owner: UpkeepOwner<T>) {
    this.#owner = owner;
    this.#checks = new IdleChecks(owner.inventory.idle, owner.validate);
    this.#dates = new IdleDates(owner.inventory.idle);
  }

  /** A resource has joined the idle list. */
  watch(resource: Resource<T>, config: Config<T>): void {
    if (config.clocked) this.#timer.watch(resource, config);
    else this.#dates.note();
  }

  /** Does what is due for each idle resource, and sets the timer for what is not. */
  sweep(): void {
    const owner = this.#owner;
    const { inventory } = owner;
    const time = now();
    const checking = this.#timer.startsChecks(owner.config(), time);
    for (const resource of inventory.idle.toArray()) {
      // A hook that ran for an earlier one may have taken it.
      if (!inventory.idle.has(resource)) continue;
      let reason = idleRetirementReason(resource, inventory, owner.config(), time);
      if (!reason && checking) reason = this.#askEvict(resource);
      // So may `evict`.
      if (!inventory.idle.has(resource)) continue;
      if (reason) owner.retire(resource, reason);
      else this.#timer.watch(resource, owner.config(), time);
    }
    if (checking && owner.config().steps.idle.length > 0) this.#checks.begin(inventory.idle.toArray());
  }

  stop(): void {
    this.#timer.stop();
  }

  #askEvict({ value, createdAt, idleSince, useCount }: Resource<T>): "evicted" | undefined {
    const owner = this.#owner;
    const info = { value, age: now() - createdAt, idleFor: now() - idleSince, useCount };
    const question = () => owner.config().given.evict?.(info, owner.stats());
    return ask(owner.onError, "evict", question, { fallback: false }) ? "evicted" : undefined;
  }
}
