import { race } from "../../core/abort/race.ts";
import { withUnfinishedCloses } from "../../core/close/unfinished_closes.ts";

/** The time that `closeOnExit` and `main` give each part of the cleanup, unless told otherwise. */
export const CLOSE_TIMEOUT = 10_000;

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
