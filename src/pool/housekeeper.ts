import { ask, report } from "../core/callbacks.ts";
import { LeakError } from "../core/errors.ts";
import { describeLease, type Trace } from "../core/leaks.ts";
import { Alarm, now } from "../core/timer.ts";
import type { Lender } from "./lender.ts";
import type { Resource } from "./resource.ts";
import { endOfLife, idleRetirementOf } from "./retirement.ts";
import type { PoolLease } from "./types.ts";

/**
 * A pool's work by the clock: expiry, checks of idle resources, and abandoned
 * leases. It has one background timer, set only while something can fall due.
 */
export class Housekeeper<T> {
  readonly #pool: Lender<T>;
  readonly #alarm = new Alarm(() => this.sweep(), true);
  #lastCheck: number | undefined;

  constructor(pool: Lender<T>) {
    this.#pool = pool;
  }

  /** A resource has become idle. */
  watchIdle(resource: Resource<T>): void {
    const { config } = this.#pool;
    this.#ringFor(resource, resource.idleSince + config.idleTimeout);
  }

  /** A resource has been lent, in a pool that has the `abandoned` option. */
  watchLoan(resource: Resource<T>, lease: PoolLease<T>, trace: Trace): void {
    const since = now();
    resource.watch = { lease, trace, since };
    this.#alarm.ringBy(since + this.#pool.config.given.abandoned!.after);
  }

  stop(): void {
    this.#alarm.clear();
  }

  /** Does what is due, and sets the timer for what is not. */
  sweep(): void {
    const pool = this.#pool;
    const time = now();
    const checking = this.#lastCheck !== undefined && time >= this.#lastCheck + pool.config.checkInterval;
    if (checking) this.#lastCheck = undefined;
    for (const resource of pool.idle.toArray()) {
      // A hook that ran for an earlier one may have taken this one.
      if (!pool.idle.has(resource)) continue;
      const reason = idleRetirementOf(resource, pool, time) ?? (checking && this.#evicts(resource) && "evicted");
      if (!pool.idle.has(resource)) continue;
      if (reason) pool.retire(resource, reason);
      else if (checking && pool.config.validateOn.idle) pool.validateIdle(resource);
      else {
        // One that is overdue is kept for `min`: only a newly idle resource can change that.
        const due = resource.idleSince + pool.config.idleTimeout;
        this.#ringFor(resource, due > time ? due : Infinity);
      }
    }
    if (pool.config.given.abandoned) { for (const resource of [...pool.resources]) this.#checkLoan(resource, time); }
  }

  #ringFor(resource: Resource<T>, idleDue: number): void {
    const { config } = this.#pool;
    const check = config.checksIdle ? (this.#lastCheck ??= now()) + config.checkInterval : Infinity;
    this.#alarm.ringBy(Math.min(idleDue, check, endOfLife(resource, config)));
  }

  #evicts({ value, createdAt, idleSince, useCount }: Resource<T>): boolean {
    const pool = this.#pool;
    const info = { value, age: now() - createdAt, idleFor: now() - idleSince, useCount };
    return ask(pool.drain.onError, "evict", () => pool.config.given.evict?.(info, pool.stats()) ?? false, false);
  }

  #checkLoan(resource: Resource<T>, time: number): void {
    const { watch } = resource;
    if (!watch) return;
    const { after, reclaim } = this.#pool.config.given.abandoned!;
    if (time < watch.since + after) return this.#alarm.ringBy(watch.since + after);
    resource.watch = undefined;
    const message = `${reclaim ? "Reclaimed" : "Found"} an abandoned lease of ${describeLease(watch.trace.describe())}`;
    if (reclaim) {
      resource.doom = "abandoned";
      watch.lease.release();
    }
    report(this.#pool.drain.onError, new LeakError(message));
  }
}
