import { noop } from "../callbacks.ts";
import type { Cancel } from "../time/timer.ts";

type Subscriber = (reason: unknown) => void;

// One listener per signal, however many subscribe: runtimes warn about more than
// ten listeners, and take linear time to add or remove one.
const subscribers = /* @__PURE__ */ new WeakMap<AbortSignal, Set<Subscriber>>();

function dispatch(this: AbortSignal): void {
  const all = subscribers.get(this)!;
  subscribers.delete(this);
  for (const subscriber of all) subscriber(this.reason);
}

/** Calls `fn` when the signal aborts, or now if it has. `fn` must be fresh, and not throw. */
export function onAbort(signal: AbortSignal | undefined, fn: Subscriber): Cancel {
  if (!signal) return noop;
  if (signal.aborted) {
    fn(signal.reason);
    return noop;
  }
  const all = subscribers.get(signal) ?? new Set();
  if (all.size === 0) {
    subscribers.set(signal, all);
    signal.addEventListener("abort", dispatch, { once: true });
  }
  all.add(fn);
  return () => {
    const wasSubscribed = all.delete(fn);
    if (!wasSubscribed || all.size > 0) return;
    subscribers.delete(signal);
    signal.removeEventListener("abort", dispatch);
  };
}
