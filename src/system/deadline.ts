import { describeUnfinishedCloses } from "../core/drain.ts";
import { race } from "../core/race.ts";

/** The time that `closeOnExit` and `main` give each part of the cleanup, unless told otherwise. */
export const CLOSE_TIMEOUT = 10_000;

/** A heading, and under it what each close that is under way is waiting for. */
export function withUnfinishedCloses(heading: string): string {
  return [heading, ...describeUnfinishedCloses()].join("\n  ");
}

/** Waits for part of the cleanup, and gives whether it ended in time. If not, it says what held it up. */
export async function endsInTime(action: string, work: unknown, timeout: number): Promise<boolean> {
  const late = Symbol();
  try {
    await race(work, { timeout, expired: () => late });
    return true;
  } catch (error) {
    if (error !== late) throw error;
    console.error(withUnfinishedCloses(`Cannot ${action}: not done within ${timeout} ms`));
    return false;
  }
}
