// Tells the cleanup of a program from its body, so that a stop ends the commands of the one and not of the other.
import { AsyncLocalStorage } from "node:async_hooks";
import { isThenable, settle } from "../../core/callbacks.ts";

/** A step of the scope of `main`, or the close of a `closeOnExit` resource. */
interface Cleanup {
  readonly step: { readonly name: string };
  isOver: boolean;
}

/** Copies of the package share this, so keep its field names and those of `Cleanup`. */
interface Shared {
  readonly cleanup: AsyncLocalStorage<Cleanup>;
  mainSignal?: AbortSignal;
}

function shared(): Shared {
  const host = globalThis as unknown as Record<symbol, Shared | undefined>;
  const key = Symbol.for("leasehold.cleanupContext");
  host[key] ??= { cleanup: new AsyncLocalStorage() };
  return host[key];
}

/** Calls `close`. What it starts counts as cleanup until its result has settled. */
export function runAsCleanup(step: { readonly name: string }, close: () => unknown): unknown {
  const cleanup: Cleanup = { step, isOver: false };
  const end = () => {
    cleanup.isOver = true;
  };
  let result: unknown;
  try {
    // The `then` of a query builder starts its work, so it is called here, and only once.
    result = shared().cleanup.run(cleanup, () => toPromiseIfThenable(close()));
    return result;
  } finally {
    settle(() => result, end, end);
  }
}

function toPromiseIfThenable(result: unknown): unknown {
  return isThenable(result) ? Promise.resolve(result) : result;
}

/** The name of the step that the calling code is part of, if any. */
export function currentCleanup(): string | undefined {
  const cleanup = shared().cleanup.getStore();
  return cleanup?.isOver === false ? cleanup.step.name : undefined;
}

export function setMainSignal(signal: AbortSignal): void {
  shared().mainSignal = signal;
}

/** The signal of `main`, if the program has one. */
export function mainSignal(): AbortSignal | undefined {
  return shared().mainSignal;
}
