import { now } from "../../core/clock.ts";
import { ClockReading } from "../../core/clock_reading.ts";
import type { List } from "../../core/list.ts";
import type { Resource } from "./resource.ts";

/**
 * Notes when resources fell idle, in a pool that has no rule by the clock and needs it only for `idleFor`. It reads the
 * clock a microtask later, and only if they are still idle: two readings for each loan would double its cost.
 */
export class IdleDates<T> {
  readonly #idle: List<Resource<T>>;
  readonly #undated: Resource<T>[] = [];

  constructor(idle: List<Resource<T>>) {
    this.#idle = idle;
  }

  note(resource: Resource<T>): void {
    if (this.#undated.push(resource) === 1) Promise.resolve().then(this.#date);
  }

  readonly #date = (): void => {
    let reading;
    for (let resource; (resource = this.#undated.pop());) {
      if (this.#idle.has(resource)) resource.lastUsed ??= reading ??= new ClockReading(now());
    }
  };
}
