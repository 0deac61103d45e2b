import type { Cancel } from "../../core/time/timer.ts";

/** What holds a `key` of `closeOnExit`. Copies of the package exchange it, so keep its members. */
export interface KeyHolder {
  /** Tells it that `successor` has taken its key. That may be its own resource again. */
  replace(successor: unknown): void;
}

/** Gives `key` to the holder of `resource`, and tells the earlier holder. Gives a function that frees the key. */
export function takeKey(key: string, resource: unknown, holder: KeyHolder): Cancel {
  const holders = sharedHolders();
  const earlier = holders.get(key);
  holders.set(key, holder);
  earlier?.replace(resource);
  return () => {
    if (holders.get(key) === holder) holders.delete(key);
  };
}

// A reload may load the package again too. This is no part of `Shutdown`, which may be an older release's.
function sharedHolders(): Map<string, KeyHolder> {
  const shared = globalThis as unknown as Record<symbol, Map<string, KeyHolder> | undefined>;
  const symbol = Symbol.for("leasehold.exitKeys");
  shared[symbol] ??= new Map();
  return shared[symbol];
}
