import { now } from "../../core/time/clock.ts";
import { Alarm } from "../../core/time/timer.ts";
import type { Config } from "./config.ts";
import type { Resource } from "./resource.ts";
import { endOfLife } from "./retirement.ts";

/** When a pool must next look at its idle resources. One background timer, set only while something can fall due. */
export class IdleTimer {
  readonly #alarm: Alarm;
  /** When the wait for the next round of checks began. Unset until there is a resource to check. */
  #intervalStart: number | undefined;

  constructor(sweep: () => void) {
    this.#alarm = Alarm.background(sweep);
  }

  /** Rings for an idle resource's timeout, its end of life or the next round of checks. */
  watch<T>(resource: Resource<T>, config: Config<T>, sweptAt = -Infinity): void {
    const timeout = resource.idleSince + config.idleTimeout;
    const check = config.checksIdle ? this.#nextCheck(config) : Infinity;
    // One that is overdue at a sweep is being kept for `min`: only a newly idle resource can change that.
    this.#alarm.ringBy(Math.min(timeout > sweptAt ? timeout : Infinity, check, endOfLife(resource, config)));
  }

  /** Whether a round of `evict` and validation is due. It says so once for each. */
  startsChecks<T>(config: Config<T>, time: number): boolean {
    if (this.#intervalStart === undefined || time < this.#intervalStart + config.checkInterval) return false;
    this.#intervalStart = undefined;
    return true;
  }

  stop(): void {
    this.#alarm.clear();
  }

  #nextCheck<T>(config: Config<T>): number {
    this.#intervalStart ??= now();
    return this.#intervalStart + config.checkInterval;
  }
}
