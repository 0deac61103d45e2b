// The monotonic clock, which follows the fake timers of a user's test.
import { detectTimers, type TimerKind } from "./fake_timers.ts";

// A real timer can fire a millisecond or two early, since runtimes round.
const MAX_ROUNDING = 5;

interface Timers {
  readonly kind: TimerKind;
  /** The globals that `kind` was detected for. */
  readonly setTimeout: unknown;
  readonly Date: unknown;
  /** How far fake timers have run ahead of `performance.now()`. */
  lead: number;
}

let detected: Timers | undefined;

function currentTimers(): Timers {
  if (detected?.setTimeout !== setTimeout || detected.Date !== Date) {
    detected = { kind: detectTimers(), setTimeout, Date, lead: 0 };
  }
  return detected;
}

/** The monotonic clock, in milliseconds. It reads `Date` only if that is known to be a test's fake. */
export function now(): number {
  const { kind, lead } = currentTimers();
  return kind === "fakeWithDate" ? Date.now() : performance.now() + lead;
}

/** Whether time may jump between two statements. */
export function timersMayBeFake(): boolean {
  // Bun's runner marks `setTimeout` without replacing it, so what was detected earlier does not tell.
  return currentTimers().kind !== "real" || "clock" in setTimeout;
}

/** Whether timers may not keep step with `performance.now()`, so that deadlines cannot share one. */
export function needsTimerPerDeadline(): boolean {
  const { kind } = currentTimers();
  return kind !== "real" && kind !== "fakeWithPerformance";
}

/** A timer that was set for `time` has fired. Where only the timers are fake, that is how time is seen to pass. */
export function noteTimerFired(time: number): void {
  const timers = currentTimers();
  if (timers.kind !== "fakeAlone" && timers.kind !== "unknown") return;
  const earlyBy = time - now();
  const tolerance = timers.kind === "unknown" ? MAX_ROUNDING : 0;
  if (earlyBy > tolerance) timers.lead += earlyBy;
}
