import { show } from "../../core/text.ts";

const isNumeric = (key: unknown) => typeof key === "bigint" || (typeof key === "number" && !Number.isNaN(key));

/** Orders numbers, strings by UTF-16 code unit, and bytes. */
export function compareKeys(a: unknown, b: unknown): number {
  if ((isNumeric(a) && isNumeric(b)) || (typeof a === "string" && typeof b === "string")) {
    return (a as number) < (b as number) ? -1 : (a as number) > (b as number) ? 1 : 0;
  }
  if (a instanceof Uint8Array && b instanceof Uint8Array) {
    for (let i = 0; i < a.length && i < b.length; i++) if (a[i] !== b[i]) return a[i]! - b[i]!;
    return a.length - b.length;
  }
  const rule = 'keys must be all numbers, all strings or all bytes, unless "compare" is given';
  throw new TypeError(`Cannot compare ${show(a)} with ${show(b)}: ${rule}`);
}
