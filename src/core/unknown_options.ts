import { show } from "./text.ts";

export const OWNER_OPTIONS = ["name", "onError"] as const;

// What other libraries call things, where the spelling gives no hint.
const LIKELY_MEANT: Record<string, string> = {
  retries: "maxAttempts",
  minTimeout: "backoff",
  delay: "backoff",
  shouldRetry: "isRetriable",
  onFailedAttempt: "onRetry",
  concurrency: "limit",
  testOnBorrow: "validateOn",
  destroyTimeoutMillis: "hookTimeout",
};

// Bounded, since the keys may come from data.
const MOST_WARNINGS = 1000;
const warned = /* @__PURE__ */ new Set<string>();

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
    if (Object.getPrototypeOf(Object.getPrototypeOf(options) ?? Object.prototype) !== null) return;
    const id = `${action} ${key}`;
    if (warned.has(id) || warned.size >= MOST_WARNINGS) continue;
    warned.add(id);
    console.warn(
      `leasehold: ${action}: the option ${show(key)} is unknown, and ignored. Did you mean "${nearest(key, names)}"?`,
    );
  }
}

function nearest(key: string, names: readonly string[]): string {
  if (names.includes(LIKELY_MEANT[key]!)) return LIKELY_MEANT[key]!;
  const typed = key.slice(0, 50).toLowerCase();
  const gap = (name: string) => editDistance(typed, name.toLowerCase()) / Math.max(typed.length, name.length);
  return names.reduce((best, name) => gap(name) < gap(best) ? name : best);
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length]!;
}
