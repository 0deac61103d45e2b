import type { Cancel } from "../core/timer.ts";

/** Replaces a method for a while. If somebody else replaces it meanwhile, theirs stays and ours passes calls on. */
export function patch<T, K extends keyof T>(object: T, key: K, replacement: T[K]): Cancel {
  const original = object[key];
  let current = replacement;
  const forward = object[key] = ((...args: unknown[]) => Reflect.apply(current as () => void, object, args)) as T[K];
  return () => {
    current = original;
    if (object[key] === forward) object[key] = original;
  };
}
