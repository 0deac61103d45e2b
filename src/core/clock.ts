// The clock, and what a user's test does to it. Most fake timers leave `performance.now()` running.

interface Fakes {
  /** The `setTimeout` and `Date.now` that this was found out for. */
  readonly timer: unknown;
  readonly dateNow: unknown;
  /** Whether the monotonic clock does not move with it. */
  readonly apart: boolean;
  /** Whether `Date` does, and so can stand in. */
  readonly date: boolean;
  /** How far the timers that have fired are ahead of the monotonic clock. */
  skew: number;
}

let known: Fakes | undefined;

function fakes(): Fakes {
  if (known?.timer === setTimeout && (!known.apart || known.dateNow === Date.now)) return known;
  // Sinon, and the runners built on it, list there what they have replaced.
  const clock: { methods?: string[] } | undefined = Reflect.get(setTimeout, "clock");
  const apart = clock ? clock.methods?.includes("performance") === false : setTimeout.name !== "setTimeout";
  const date = apart && !/\[native code\]/.test(`${Date.now}`);
  return known = { timer: setTimeout, dateNow: Date.now, apart, date, skew: 0 };
}

/** The monotonic clock, in milliseconds. Under fake timers it follows those, as far as can be known. */
export function now(): number {
  const { date, skew } = fakes();
  return date ? Date.now() : performance.now() + skew;
}

/** Whether time may jump between two statements. */
export function timersAreFake(): boolean {
  // Bun's runner marks the function without replacing it.
  return fakes().apart || !!(setTimeout as { clock?: unknown }).clock;
}

/** Whether only a timer of its own can tell when a deadline has come. */
export function timersLeaveTheClock(): boolean {
  return fakes().apart;
}

/** A timer that was set for `time` has fired, so it is at least that late. */
export function noteTimerFired(time: number): void {
  if (timersLeaveTheClock()) fakes().skew += Math.max(0, time - now());
}
