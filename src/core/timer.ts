import { noop } from "./callbacks.ts";

/** Undoes a subscription or stops a timer. Safe to call twice. */
export type Cancel = () => void;

// setTimeout fires at once for anything longer.
const LONGEST_DELAY = 2 ** 31 - 1;

/** The monotonic clock, in milliseconds. */
export function now(): number {
  return performance.now();
}

/**
 * Calls `fn` after any delay, `Infinity` included. A `background` timer does not
 * keep the process alive. Runtimes round, so `now()` may be up to 1 ms short.
 */
export function startTimer(delay: number, fn: () => void, background?: boolean): Cancel {
  if (delay === Infinity) return noop;
  let handle: ReturnType<typeof setTimeout>;
  const arm = (left: number) => {
    handle = left > LONGEST_DELAY
      ? setTimeout(() => arm(left - LONGEST_DELAY), LONGEST_DELAY)
      : setTimeout(fn, Math.max(0, Math.ceil(left)));
    if (background) unref(handle);
  };
  arm(delay);
  return () => clearTimeout(handle);
}

// Some Deno versions give a number and unref by ID. Browsers have no such notion.
function unref(handle: number | { unref?(): unknown }): void {
  if (typeof handle === "object") handle.unref?.();
  else (globalThis as { Deno?: { unrefTimer(id: number): void } }).Deno?.unrefTimer(handle);
}

/** One timer for many deadlines: it rings at the earliest, and its owner then sets the next. */
export class Alarm {
  #at = Infinity;
  #cancel: Cancel = noop;
  readonly #ring: () => void;
  readonly #background: boolean;

  constructor(ring: () => void, background: boolean) {
    this.#background = background;
    this.#ring = () => {
      this.clear();
      ring();
    };
  }

  /** Makes sure that it rings at `at`, or sooner. */
  ringBy(at: number): void {
    if (at >= this.#at) return;
    this.#cancel();
    this.#at = at;
    this.#cancel = startTimer(at - now(), this.#ring, this.#background);
  }

  clear(): void {
    this.#cancel();
    this.#cancel = noop;
    this.#at = Infinity;
  }
}
