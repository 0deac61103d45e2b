// How `main` and `closeOnExit` close a resource: within a time limit, or at once if the process is exiting.
import { closeIfSync } from "../../cleanup/close_sync.ts";
import { cleanupStackOf, Scope } from "../../cleanup/scope.ts";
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

/**
 * The same for `closing`, the close of a scope that is supervised. When the time is up, the step that is under way is
 * forced, and the older steps get as long again, so that one stuck server does not keep a database from closing.
 */
export async function scopeEndsInTime(
  action: string,
  scope: Scope,
  closing: unknown,
  timeout: number,
): Promise<boolean> {
  if (await endsInTime(action, closing, timeout)) return true;
  cleanupStackOf(scope).force(timeout);
  await endsInTime(`${action} after forcing a step`, closing, timeout);
  return false;
}

/** Closes as much of a resource as closes synchronously, for a process that is exiting. Names what is unfinished. */
export function closeNow(resource: unknown, label: string, onError: (error: unknown) => void): string[] {
  if (resource instanceof Scope) return cleanupStackOf(resource).closeNow(onError);
  return closeIfSync(resource, onError) ? [] : [label];
}

/** The same for a resource whose close is under way. Only a scope has parts that have not been begun. */
export function closeRestNow(resource: unknown, label: string, onError: (error: unknown) => void): string[] {
  return resource instanceof Scope ? closeNow(resource, label, onError) : [label];
}
