// An option that is dropped in silence can leave a write unfenced, a key unexpired, or a whole range deleted.
import { badOption, checkOptions } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { warnOnce } from "../core/warn_once.ts";
import type { DeleteRangeOptions, KeyRange, WriteOptions } from "./types.ts";

export const WAIT_OPTIONS = ["signal", "timeout"];
export const WRITE_OPTIONS = ["signal", "timeout", "lease"];
export const PUT_OPTIONS = ["signal", "timeout", "lease", "ttl"];
export const RUN_OPTIONS = ["signal", "timeout", "lease", "retry"];
export const SCAN_OPTIONS = ["signal", "timeout", "prefix", "start", "end", "limit"];
const DELETE_RANGE_OPTIONS = ["signal", "timeout", "lease", "prefix", "start", "end"];

type Fields = Record<string, unknown>;

function isLease(value: unknown): boolean {
  return typeof (value as Fields | undefined)?.release === "function";
}

function warnOfNoLease(action: string): void {
  warnOnce(
    `${action}: "lease" is undefined, so the write is not fenced. ` +
      "Check what tryAcquire gave, or leave the option out.",
  );
}

export function checkReadOptions(action: string, options: object | undefined, names = WAIT_OPTIONS): void {
  if (options !== undefined) warnOfUnknown(action, checkOptions(action, options) as Fields, names);
}

export function checkWriteOptions(action: string, options: object | undefined, names = WRITE_OPTIONS): void {
  if (options === undefined) return;
  const fields = checkOptions(action, options) as Fields;
  // A lease has a `signal`, and so would pass for options.
  if (isLease(fields) || typeof fields.then === "function") {
    throw new TypeError(`Cannot ${action}: a lease must be awaited and passed as { lease }, not as the options`);
  }
  if (fields.ttl !== undefined && !names.includes("ttl")) {
    throw new TypeError(`Cannot ${action}: only KeyValue's put, putMany and compareAndSwap take a "ttl"`);
  }
  if (fields.lease === undefined) {
    const misnamed = Object.keys(fields).find((name) => isLease(fields[name]));
    if (misnamed !== undefined) {
      throw new TypeError(`Cannot ${action}: a lease must be passed as "lease", not as "${misnamed}"`);
    }
    if ("lease" in fields) warnOfNoLease(action);
  }
  warnOfUnknown(action, fields, names);
}

/** A transaction's `put` and `delete` send nothing, and so have no options. */
export function checkNoOptions(action: string, options: unknown): void {
  if (typeof options !== "object" || options === null) return;
  if ("lease" in options || isLease(options)) {
    throw new TypeError(`Cannot ${action}: a "lease" fences the whole transaction, so pass it to begin, run or commit`);
  }
  checkWriteOptions(action, options, []);
}

/** A key, a list or a promise has no bounds, and so would read as "everything". */
export function checkRange<T extends KeyRange>(action: string, range: T): T {
  if (Object.prototype.toString.call(checkOptions(action, range, "range")) === "[object Object]") return range;
  throw badOption(action, "range", "{ start, end } or { prefix }", range);
}

/** Checks both arguments of `deleteRange`, either of which may hold options, and gives those options. */
export function deleteRangeOptions(action: string, range: DeleteRangeOptions, options: WriteOptions): WriteOptions {
  // A misspelt bound would leave that side open.
  const stray = Object.keys(checkRange(action, range)).find((name) => !DELETE_RANGE_OPTIONS.includes(name));
  if (stray !== undefined) throw badOption(action, "range", "{ start, end } or { prefix }", stray);
  if ("prefix" in range && range.prefix === undefined) {
    throw badOption(action, "prefix", "a string or a Uint8Array", undefined);
  }
  checkWriteOptions(action, range, DELETE_RANGE_OPTIONS);
  if (options === range) return options;

  checkOptions(action, options);
  for (const name of ["prefix", "start", "end", "limit"]) {
    const value = (options as Fields)[name];
    if (value !== undefined && value !== (range as Fields)[name]) {
      throw new TypeError(
        `Cannot ${action}: only the first argument says what is deleted, but "${name}" is in the second`,
      );
    }
  }
  checkWriteOptions(action, options, DELETE_RANGE_OPTIONS);
  const { lease = range.lease, signal = range.signal, timeout = range.timeout } = options;
  if (range.lease !== undefined && range.lease !== lease) throw new TypeError(`Cannot ${action}: it has two leases`);
  return { lease, signal, timeout };
}
