import type { Eventually } from "../callbacks.ts";
import { checkFunction } from "../options/checks.ts";
import type { Lease } from "../types.ts";

/**
 * Calls the user's `fn` under the lease that `enter` gives: at once, if that needs no wait. `fn` gets no argument,
 * unless there is an `argumentFor` to make one.
 */
export async function runHolding<L extends Lease<unknown>, R, A = void>(
  enter: () => L | Promise<L>,
  fn: (argument: A) => Eventually<R>,
  argumentFor?: (lease: L) => A,
): Promise<R> {
  checkFunction("run", "fn", fn);
  const entry = enter();
  const lease = entry instanceof Promise ? await entry : entry;
  try {
    return await (argumentFor ? fn(argumentFor(lease)) : (fn as () => Eventually<R>)());
  } finally {
    lease.release();
  }
}
