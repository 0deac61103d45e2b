import { type AsyncLease, AsyncLoan } from "../core/lease/async_loan.ts";
import { traceCall } from "../core/lease/leaks.ts";
import { checkFunction } from "../core/options/checks.ts";

/**
 * Makes a lease of a value and a cleanup that may take time, for `await using`. It is like any other lease: `value`
 * throws `ReleasedError` once the release has begun, `trackLeaks` sees it, and it is released if it arrives after its
 * caller gave up.
 *
 * @example
 * ```ts
 * import { asyncLeaseOf } from "@leasehold/leasehold";
 * import { readFile, rm, writeFile } from "node:fs/promises";
 *
 * async function draft(path: string, text: string) {
 *   await writeFile(path, text);
 *   return asyncLeaseOf(path, rm);
 * }
 *
 * await using file = await draft("draft.txt", "gone at the end of the block");
 * await readFile(file.value);
 * ```
 *
 * @param value What the lease holds.
 * @param release The cleanup. It is called at most once, with `value`. Every `release()` of the lease waits for that
 * call and shares its outcome, so the cleanup must not itself wait for one.
 */
export function asyncLeaseOf<T>(value: T, release: (value: T) => unknown): AsyncLease<T> {
  checkFunction("create lease", "release", release);
  const label = "asyncLeaseOf";
  return new AsyncLoan(value, label, () => release(value), traceCall(label, undefined));
}
