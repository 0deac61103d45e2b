import { noop } from "../core/callbacks.ts";
import { now } from "../core/clock.ts";
import { Alarm } from "../core/timer.ts";
import { silence } from "./remote.ts";

/**
 * The one timer of a claim: it bounds the request for the slot, rings for the renewals, and bounds
 * the release. `Remote.ask` would set and clear a timer for each request, on the way of every lease.
 */
export class ClaimTimer {
  readonly alarm: Alarm = new Alarm((at) => this.#ring(at), false);
  readonly #ttl: number;
  readonly #due: () => void;
  #request: { until: number; failed(error: unknown): void } | undefined;

  /** `due` is called when the alarm rings while no request is out. */
  constructor(ttl: number, due: () => void) {
    this.#ttl = ttl;
    this.#due = due;
  }

  /**
   * Waits up to a TTL for an answer, and calls `answered` or `failed`, which must clear the alarm or put it in
   * the background. `late` is called if the request ends, in any way, after it was given up on.
   */
  expect<T>(answer: Promise<T>, answered: (value: T) => void, failed: (error: unknown) => void, late = noop): void {
    const request = this.#request = { until: now() + this.#ttl, failed };
    const end = <V>(handle: (outcome: V) => void) => (outcome: V) => {
      if (this.#request !== request) return late();
      this.#request = undefined;
      handle(outcome);
    };
    answer.then(end(answered), end(failed));
    this.alarm.background = false;
    this.alarm.ringBy(request.until);
  }

  #ring(at: number): void {
    const request = this.#request;
    if (request === undefined) return this.#due();
    // The timer is believed too, as a user's test may fake it and not the clock.
    const time = now();
    const left = request.until - Math.max(at, time);
    if (left > 0) return this.alarm.ringBy(request.until = time + left);
    this.#request = undefined;
    request.failed(silence(this.#ttl));
  }
}
