import { exponentialBackoff } from "../../core/retry/backoff.ts";
import { now } from "../../core/time/clock.ts";
import { Alarm } from "../../core/time/timer.ts";
import type { Resource } from "./resource.ts";

/** The age, in milliseconds, up to which a resource counts as new. */
const YOUNG = 1000;

/** When a pool may start the creates that nobody is waiting for, given how the last ones went. */
export class RefillBackoff {
  readonly #alarm: Alarm;
  #failures = 0;
  #paused = false;
  #youngDeaths = 0;
  /** The end of the pause that follows too many young deaths. */
  #holdUntil = 0;

  /** `resume` is called at the end of a pause. */
  constructor(resume: () => void) {
    this.#alarm = Alarm.background(() => {
      this.#paused = false;
      resume();
    });
  }

  get isFailing(): boolean {
    return this.#failures > 0;
  }

  /** Whether one may start now, beside the `creating` under way. If not, something will wake the pool. */
  allows(creating: number): boolean {
    if (this.#holdUntil > 0 && now() < this.#holdUntil) {
      this.#alarm.ringBy(this.#holdUntil);
      return false;
    }
    // After a failure, one create at a time finds out whether the factory is back.
    return !this.#paused && (this.#failures === 0 || creating === 0);
  }

  failed(error: unknown): void {
    if (this.#paused) return;
    this.#paused = true;
    this.#failures++;
    this.#alarm.ringBy(now() + exponentialBackoff()(this.#failures, error));
  }

  reset(): void {
    this.#failures = 0;
    this.#paused = false;
    this.#alarm.clear();
  }

  /**
   * An idle resource was invalidated. A poolful, `max`, may go in a restart, but more than
   * that in a row, each new and unused, is a server that hangs up on every connection.
   */
  diedIdle<T>({ createdAt, useCount }: Resource<T>, max: number): void {
    const time = now();
    const diedYoung = useCount === 0 && time - createdAt <= YOUNG;
    this.#youngDeaths = diedYoung ? this.#youngDeaths + 1 : 0;
    if (this.#youngDeaths > max) this.#holdUntil = time + exponentialBackoff()(this.#youngDeaths - max, undefined);
  }
}
