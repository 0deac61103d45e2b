import type { Cancel } from "../../core/time/timer.ts";

/** Stands in for a method. `callOriginal` calls the method on `self`, with the arguments that it is given. */
export type Replacement = (callOriginal: (...args: unknown[]) => unknown, args: unknown[], self: unknown) => unknown;

/** Replaces a method for a while. If somebody else replaces it meanwhile, theirs stays and ours passes calls on. */
export function patch<T extends object>(object: T, key: keyof T, replacement: Replacement): Cancel {
  const original = object[key] as (...args: unknown[]) => unknown;
  let active = true;
  // A proxy keeps the method's own properties, such as the one that `util.promisify` looks for.
  const patched = new Proxy(original, {
    apply(method, self, args) {
      const callOriginal = (...given: unknown[]) => Reflect.apply(method, self, given);
      return active ? replacement(callOriginal, args, self) : callOriginal(...args);
    },
  });
  Reflect.set(object, key, patched);
  return () => {
    active = false;
    if (object[key] === patched) Reflect.set(object, key, original);
  };
}
