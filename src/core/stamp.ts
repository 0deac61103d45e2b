import { now } from "./timer.ts";

// Reading the clock twice is half the cost of a wait. In a crowd, waits that begin or end together share one reading.
const CROWD = 32;

/** A moment on the monotonic clock. */
export class Stamp {
  #time: number | undefined;

  constructor(time: number | undefined) {
    this.#time = time;
  }

  get time(): number {
    if (this === shared) shared = undefined;
    return this.#time ??= now();
  }
}

let shared: Stamp | undefined;

/**
 * The present moment, for a queue of `waiting` callers. In a crowd, the clock is
 * read one microtask later, so a deadline counted from it is never early.
 */
export function stamp(waiting: number): Stamp {
  if (waiting < CROWD) return new Stamp(now());
  return shared ?? share();
}

function share(): Stamp {
  const moment = shared = new Stamp(undefined);
  Promise.resolve().then(() => moment.time);
  return moment;
}
