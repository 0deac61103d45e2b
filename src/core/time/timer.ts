import { noop } from "../callbacks.ts";
import { noteTimerFired, now } from "./clock.ts";

/** Undoes a subscription or stops a timer. Safe to call twice. */
export type Cancel = () => void;

/** `setTimeout` fires at once for anything longer. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** Calls `fn` after any delay, `Infinity` included. Runtimes round, so `now()` may be up to 1 ms short. */
export function startTimer(delay: number, fn: () => void): Cancel {
  return schedule(delay, fn, noop);
}

/** The same, without keeping the process alive. */
export function startBackgroundTimer(delay: number, fn: () => void): Cancel {
  return schedule(delay, fn, unref);
}

function schedule(delay: number, fn: () => void, onArmed: (handle: Handle) => void): Cancel {
  if (delay === Infinity) return noop;
  let handle: ReturnType<typeof setTimeout>;
  const arm = (left: number) => {
    handle = left > LONGEST_DELAY
      ? setTimeout(() => arm(left - LONGEST_DELAY), LONGEST_DELAY)
      : setTimeout(fn, Math.max(0, Math.ceil(left)));
    onArmed(handle);
  };
  arm(delay);
  // A test may install or remove its fake timers meanwhile, and each kind can clear only its own.
  const clear = clearTimeout;
  return () => clear(handle);
}

// Some Deno versions give a number and unref by ID. Browsers have no such notion.
type Handle = number | { unref?(): unknown };
type Host = { Deno?: { unrefTimer(id: number): void } };

function unref(handle: Handle): void {
  if (typeof handle === "object") handle.unref?.();
  else (globalThis as Host).Deno?.unrefTimer(handle);
}

/** One timer for many deadlines: it rings at the earliest, and its owner then sets the next. */
export class Alarm {
  #at = Infinity;
  #cancel: Cancel = noop;
  readonly #ring: () => void;
  readonly #startTimer: typeof startTimer;

  /** An alarm that keeps the process alive while it is set. */
  static foreground(ring: () => void): Alarm {
    return new Alarm(ring, startTimer);
  }

  /** An alarm that lets the process exit. */
  static background(ring: () => void): Alarm {
    return new Alarm(ring, startBackgroundTimer);
  }

  private constructor(ring: () => void, start: typeof startTimer) {
    this.#startTimer = start;
    this.#ring = () => {
      const at = this.#at;
      this.clear();
      noteTimerFired(at);
      ring();
    };
  }

  /** Makes sure that it rings at `at`, or sooner. */
  ringBy(at: number): void {
    if (at >= this.#at) return;
    this.#cancel();
    this.#at = at;
    this.#cancel = this.#startTimer(at - now(), this.#ring);
  }

  clear(): void {
    this.#cancel();
    this.#cancel = noop;
    this.#at = Infinity;
  }
}
