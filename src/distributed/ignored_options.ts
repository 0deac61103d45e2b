// An option that is dropped in silence can leave two processes with one lock, or with a lock for longer than they think.
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { warnOnce } from "../core/warn_once.ts";

/** Each is an option of something in this entry, and easily given to the wrong call. */
const SAFETY_OPTIONS = ["store", "endpoints", "auth", "prefix", "ttl", "limit", "signal", "timeout"];

/** Like `warnOfUnknown`, but an option that bears on safety is reported even if it is a field of a class. */
export function warnOfIgnored<T extends object>(
  action: string,
  options: T | undefined,
  names: readonly (keyof NoInfer<T> & string)[],
): void {
  if (typeof options !== "object" || options === null) return;
  warnOfUnknown<T>(action, options, names);
  const present = SAFETY_OPTIONS.filter((name) => name in options);
  warnOfUnknown(action, Object.fromEntries(present.map((name) => [name, undefined])), names);
}

/** For a store that takes no options, and has been given some. */
export function warnOfAnyOptions(action: string, options: unknown): void {
  if (typeof options !== "object" || options === null || Object.keys(options).length === 0) return;
  const advice = 'Give "prefix" and "ttl" to DistributedLeases.';
  warnOnce(`${action}: it takes no options, and those given are ignored. ${advice}`);
}
