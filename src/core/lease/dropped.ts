import { isThenable, noop, type OnError, report } from "../callbacks.ts";

/**
 * The method by which a lease of this package goes back when nobody will receive it. It does nothing to a lease that
 * has ended. The symbol is registered, so that a second copy of the package knows it too.
 */
export const GIVE_BACK: unique symbol = /* @__PURE__ */ Symbol.for("leasehold.giveBack");

interface OwnLease {
  [GIVE_BACK](): void | Promise<void>;
}

export function isOwnLease(value: unknown): value is OwnLease {
  // `in`, since a proxy for a remote object may answer every read with a function.
  return typeof value === "object" && value !== null && GIVE_BACK in value;
}

/**
 * Deals with a result that nobody will receive. One of our leases goes back, and any other value goes to `onLate`: it
 * may be shared, so only its user can close it. This never fails, and gives a promise only if there is something to
 * wait for.
 */
export function dropResult<T>(value: T, onError: OnError, onLate?: (value: T) => unknown): Promise<void> | undefined {
  try {
    const ending = isOwnLease(value) ? value[GIVE_BACK]() : onLate?.(value);
    if (isThenable(ending)) return Promise.resolve(ending).then(noop, (error) => report(onError, error));
  } catch (error) {
    report(onError, error);
  }
}
