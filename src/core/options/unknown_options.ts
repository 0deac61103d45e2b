import { show } from "../text.ts";

export const OWNER_OPTIONS = ["name", "onError"] as const;

// Bounded, since the keys may come from data.
const MAX_WARNINGS = 1000;
const warned = /* @__PURE__ */ new Set<string>();

/** Also of another realm, whose `Object.prototype` is not ours. */
function isPlainObject(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/**
 * Warns once of each option that is not among `names`. It does not throw, since working programs pass extra keys. An
 * instance of a class is left alone: its fields are its own business.
 */
export function warnOfUnknown<T extends object>(
  action: string,
  options: T,
  names: readonly (keyof NoInfer<T> & string)[],
): void {
  for (const key in options) {
    if (names.includes(key)) continue;
    if (!isPlainObject(options)) return;
    const id = `${action} ${key}`;
    if (warned.has(id) || warned.size >= MAX_WARNINGS) continue;
    warned.add(id);
    const valid = [...new Set(names)].join(", ");
    console.warn(`leasehold: ${action}: the option ${show(key)} is unknown, and ignored. The options are: ${valid}.`);
  }
}
