import { now, timersMayBeFake } from "./clock.ts";

/** From this many waiters on, they share readings. With one each, a pool's wait takes 20 to 45% longer. */
const CROWD = 32;

/** The reading that a crowd is being given. The clock has yet to be read for it. */
let pending: ClockReading | undefined;

/** A moment on the monotonic clock. One that is made without a `time` takes that of the first time it is asked. */
export class ClockReading {
  #time: number | undefined;

  constructor(time?: number) {
    this.#time = time;
  }

  get time(): number {
    // Whoever comes after this must not be given a moment that has passed.
    if (this === pending) pending = undefined;
    this.#time ??= now();
    return this.#time;
  }
}

/**
 * The present moment, for a queue of `waiting` callers. In a crowd, the clock is
 * read one microtask later, so a deadline counted from it is never early.
 */
export function readClock(waiting: number): ClockReading {
  if (waiting < CROWD) return new ClockReading(now());
  if (pending) return pending;
  return timersMayBeFake() ? new ClockReading(now()) : readSoon();
}

function readSoon(): ClockReading {
  const reading = new ClockReading();
  pending = reading;
  Promise.resolve().then(() => reading.time);
  return reading;
}
