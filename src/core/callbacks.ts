import { show } from "./text.ts";
import type { ReportOptions } from "./types.ts";

export type OnError = ReportOptions["onError"];

/** A result that is a promise only when something had to wait. */
export type Eventually<T> = T | PromiseLike<T>;

export function noop(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

export function isAsyncFunction(value: unknown): boolean {
  if (typeof value !== "function") return false;
  return (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === "AsyncFunction";
}

/** Calls `fn` and passes on its outcome: at once, unless it returns a promise. */
export function settle<T>(fn: () => Eventually<T>, done: (value: T) => void, failed: (error: unknown) => void): void {
  let result;
  try {
    result = fn();
    if (isThenable(result)) {
      Promise.resolve(result).then(done, failed);
      return;
    }
  } catch (error) {
    return failed(error);
  }
  done(result);
}

/** Hands over an error that has no caller. A failing handler loses neither error. */
export function report(onError: OnError, error: unknown): void {
  if (onError) settle(() => onError(error), noop, (second) => print(error, second));
  else print(error);
}

function print(...errors: unknown[]): void {
  try {
    console.error(...errors);
  } catch {
    // The console reads an error's getters, which may throw.
    console.error(...errors.map(show));
  }
}

/** Calls a listener whose failure must not disturb the owner. */
export function notify(onError: OnError, listener: () => unknown): void {
  settle(listener, noop, (error) => report(onError, error));
}

/**
 * Asks a callback whose answer is needed now. If it throws or returns a promise
 * (which would read as "yes"), that is reported and `fallback` is the answer.
 */
export function ask<T>(onError: OnError, name: string, question: () => T, { fallback }: { fallback: T }): T {
  try {
    const answer = question();
    if (!isThenable(answer)) return answer;
    notify(onError, () => answer);
    throw new TypeError(`Cannot use the answer of "${name}": it must be synchronous, and returned a promise`);
  } catch (error) {
    report(onError, error);
    return fallback;
  }
}

/** Whether the result of a `validate` or a `check` fails it. One that returns nothing has passed. */
export function isRefusal(verdict: unknown): boolean {
  return !verdict && verdict !== undefined;
}

/** For functions that must reject rather than throw, yet start at once and add no tick. */
export function promised<T>(fn: () => Eventually<T>): Promise<T> {
  try {
    return Promise.resolve(fn());
  } catch (error) {
    return Promise.reject(error);
  }
}
