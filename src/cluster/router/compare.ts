import { show } from "../../core/text.ts";

/** Orders numbers, strings by UTF-16 code unit, and bytes. */
export function compareKeys(a: unknown, b: unknown): number {
  if (isNumeric(a) && isNumeric(b)) return compareValues(a, b);
  if (typeof a === "string" && typeof b === "string") return compareValues(a, b);
  if (a instanceof Uint8Array && b instanceof Uint8Array) return compareBytes(a, b);
  const rule = 'keys must be all numbers, all strings or all bytes, unless "compare" is given';
  throw new TypeError(`Cannot compare ${show(a)} with ${show(b)}: ${rule}`);
}

function isNumeric(key: unknown): key is number | bigint {
  return typeof key === "bigint" || (typeof key === "number" && !Number.isNaN(key));
}

function compareValues<V extends number | bigint | string>(a: V, b: V): number {
  if (a < b) return -1;
  return a > b ? 1 : 0;
}

function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const sharedLength = Math.min(a.length, b.length);
  for (let i = 0; i < sharedLength; i++) {
    if (a[i] !== b[i]) return a[i]! - b[i]!;
  }
  return a.length - b.length;
}
