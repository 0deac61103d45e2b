import { now } from "../../core/time/clock.ts";
import { ClockReading } from "../../core/time/clock_reading.ts";
import type { List } from "../../core/list.ts";
import type { Resource } from "./resource.ts";

/**
 * Notes when resources fell idle, in a pool that has no rule by the clock and needs it only for `idleFor`. It reads the
 * clock a microtask later, and only if they are still idle: with two readings each, loans take 25 to 60% longer.
 */
export class IdleDates<T> {
  readonly #idle: List<Resource<T>>;
  readonly #soon = Promise.resolve();
  /** How many have joined the end of the idle list since it was last dated. */
  #joined = 0;

  constructor(idle: List<Resource<T>>) {
    this.#idle = idle;
  }

  /** A resource has joined the idle list. */
  note(): void {
    if (this.#joined === 0) this.#soon.then(this.#date);
    this.#joined++;
  }

  readonly #date = (): void => {
    let reading: ClockReading | undefined;
    let resource = this.#idle.last;
    for (let seen = 0; resource && seen < this.#joined; seen++) {
      if (resource.lastUsed === undefined) {
        reading ??= new ClockReading(now());
        resource.lastUsed = reading;
      }
      resource = resource.prev;
    }
    this.#joined = 0;
  };
}
