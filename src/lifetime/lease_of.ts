import { isThenable, notify } from "../core/callbacks.ts";
import { NotCloseableError } from "../core/errors.ts";
import { traceCall } from "../core/lease/leaks.ts";
import { Loan } from "../core/lease/loan.ts";
import { checkFunction } from "../core/options/checks.ts";
import type { Lease, SyncFunction } from "../core/types.ts";

/**
 * Makes a lease of a value and its synchronous cleanup, for `using`. It is like any other lease: `value` throws
 * `ReleasedError` after the release, `trackLeaks` sees it, and it is released if it arrives after its caller gave up.
 *
 * @example
 * ```ts
 * import { leaseOf } from "@leasehold/leasehold";
 * import { assert } from "@std/assert";
 * import { closeSync, fstatSync, openSync } from "node:fs";
 *
 * using file = leaseOf(openSync("README.md", "r"), closeSync);
 * assert(fstatSync(file.value).isFile());
 * ```
 *
 * @param value What the lease holds.
 * @param release The cleanup. It is called at most once, with `value`, and the lease has ended even if it throws. If
 * it returns a promise, releasing throws `NotCloseableError`: that is a job for {@linkcode asyncLeaseOf}.
 */
export function leaseOf<T, Then = undefined>(value: T, release: SyncFunction<[value: T], Then>): Lease<T> {
  checkFunction("create lease", "release", release);
  const takeBack = () => {
    const result = release(value);
    if (!isThenable(result)) return;
    // Nobody can wait for the promise, so its failure is logged.
    notify(undefined, () => result);
    throw new NotCloseableError('Cannot release a lease synchronously: "release" returned a promise; use asyncLeaseOf');
  };
  return new Loan(value, undefined, takeBack, undefined, traceCall("leaseOf", undefined));
}
