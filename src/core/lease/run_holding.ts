import { checkFunction } from "../options/checks.ts";
import type { Lease } from "../types.ts";

/** Calls `fn` under the lease that `enter` gives: at once, if that needs no wait. */
export async function runHolding<R>(enter: () => Lease | Promise<Lease>, fn: () => R | PromiseLike<R>): Promise<R> {
  checkFunction("run", "fn", fn);
  const entry = enter();
  const lease = entry instanceof Promise ? await entry : entry;
  try {
    return await fn();
  } finally {
    lease.release();
  }
}
