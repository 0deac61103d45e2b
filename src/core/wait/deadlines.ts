import { type Linked, List } from "../list.ts";
import { needsTimerPerDeadline, now } from "../time/clock.ts";
import type { ClockReading } from "../time/clock_reading.ts";
import { Alarm, type Cancel, startTimer } from "../time/timer.ts";

export interface Deadline<T> extends Linked<Deadline<T>> {
  readonly item: T;
  readonly since: ClockReading;
  readonly timeout: number;
  /** Set if it has a timer of its own, and so is not in the shared list. */
  stopOwnTimer: Cancel | undefined;
}

function dueAt<T>({ since, timeout }: Deadline<T>): number {
  return since.time + timeout;
}

/**
 * Tells when items run out of time. Equal timeouts fall due in order of arrival, so most deadlines form a sorted list,
 * which one alarm serves. One that would break that order gets a timer of its own.
 */
export class Deadlines<T> {
  readonly #sorted = new List<Deadline<T>>();
  readonly #alarm = Alarm.foreground(() => this.#expireDue());
  readonly #onExpired: (item: T, timeout: number) => void;

  constructor(onExpired: (item: T, timeout: number) => void) {
    this.#onExpired = onExpired;
  }

  /** `since` is the present moment. */
  add(item: T, since: ClockReading, timeout: number): Deadline<T> {
    const deadline: Deadline<T> = { prev: undefined, next: undefined, item, since, timeout, stopOwnTimer: undefined };
    if (this.#isDueBeforeLast(deadline) || needsTimerPerDeadline()) {
      this.#startOwnTimer(deadline);
    } else {
      this.#sorted.push(deadline);
      if (this.#sorted.size === 1) this.#alarm.ringBy(dueAt(deadline));
    }
    return deadline;
  }

  /** Does nothing to a deadline that has expired. */
  remove(deadline: Deadline<T>): void {
    deadline.stopOwnTimer?.();
    if (!this.#sorted.has(deadline)) return;
    this.#sorted.remove(deadline);
    if (this.#sorted.size === 0) this.#alarm.clear();
  }

  #isDueBeforeLast(deadline: Deadline<T>): boolean {
    const last = this.#sorted.last;
    // The timeouts usually settle it, and `dueAt` may have to read the clock.
    return last !== undefined && deadline.timeout < last.timeout && dueAt(deadline) < dueAt(last);
  }

  #startOwnTimer(deadline: Deadline<T>): void {
    deadline.stopOwnTimer = startTimer(deadline.timeout, () => this.#onExpired(deadline.item, deadline.timeout));
  }

  #expireDue(): void {
    const time = now();
    while (this.#sorted.first !== undefined) {
      const first = this.#sorted.first;
      if (dueAt(first) > time) return this.#alarm.ringBy(dueAt(first));
      this.remove(first);
      this.#onExpired(first.item, first.timeout);
    }
  }
}
