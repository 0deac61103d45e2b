import { now } from "../../core/time/clock.ts";
import { ClockReading } from "../../core/time/clock_reading.ts";
import type { List } from "../../core/list.ts";
import type { Resource } from "./resource.ts";

/**
 * Notes when resources fell idle, in a pool that has no rule by the clock and needs it only for `idleFor`. It reads the
 * clock a microtask later, and only if they are still idle: two readings for each loan would double its cost.
 */
export class IdleDates<T> {
  readonly #idle: List<Resource<T>>;
  readonly #soon = Promise.resolve();
  /** How many have joined the end of the idle list since it was last dated. */
  #joined = 0;

  constructor(idle: List<Resource<T>>) {
    this.#idle = idle;
  }

  note(): void {
    if (this.#joined++ === 0) this.#soon.then(this.#date);
  }

  readonly #date = (): void => {
    let reading;
    for (let resource = this.#idle.last; resource && this.#joined-- > 0; resource = resource.prev) {
      resource.lastUsed ??= reading ??= new ClockReading(now());
    }
    this.#joined = 0;
  };
}
