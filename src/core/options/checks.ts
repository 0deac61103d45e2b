import { noteLateUse } from "../abort/cancellation.ts";
import { show } from "../text.ts";
import type { AcquireOptions, OwnerOptions, PriorityOptions } from "../types.ts";

// Each check takes the action as it reads after "Cannot", and returns the value.

/** A `RangeError` if the value is of the right `type`, else a `TypeError`. */
export function badOption(action: string, name: string, rule: string, value: unknown, type?: string): Error {
  const actual: string = typeof value;
  const ErrorClass = actual === type ? RangeError : TypeError;
  return new ErrorClass(`Cannot ${action}: "${name}" must be ${rule}, got ${show(value)}`);
}

export function checkNumber(
  action: string,
  name: string,
  value: number,
  rule: string,
  holds: (value: number) => boolean,
): number {
  if (typeof value === "number" && holds(value)) return value;
  throw badOption(action, name, rule, value, "number");
}

export function checkDuration(action: string, name: string, value: number): number {
  if (typeof value === "number" && value >= 0) return value;
  throw badOption(action, name, "0 or more milliseconds", value, "number");
}

/** A duration between repeats, which would spin at 0. */
export function checkInterval(action: string, name: string, value: number): number {
  return checkNumber(action, name, value, "more than 0 milliseconds", (n) => n > 0);
}

export function checkCount(action: string, name: string, value: number, least: 0 | 1): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw badOption(action, name, least ? "a positive integer" : "a non-negative integer", value, "number");
}

/** A count that may also be `Infinity`. */
export function checkLimit(action: string, name: string, value: number, least: 0 | 1): number {
  return value === Infinity ? value : checkCount(action, name, value, least);
}

export function checkAtMost(action: string, name: string, value: number, limitName: string, limit: number): void {
  if (value > limit) throw badOption(action, name, `at most "${limitName}" (${limit})`, value, "number");
}

export function checkBoolean(action: string, name: string, value: boolean): boolean {
  if (typeof value === "boolean") return value;
  throw badOption(action, name, "a boolean", value);
}

export function checkChoice<T extends string>(action: string, name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw badOption(action, name, `one of ${choices.map(show).join(", ")}`, value, "string");
}

export function checkString(action: string, name: string, value: string): string {
  if (typeof value === "string") return value;
  throw badOption(action, name, "a string", value);
}

export function checkFunction<T>(action: string, name: string, value: T): T {
  if (typeof value === "function") return value;
  throw badOption(action, name, "a function", value);
}

export function checkMethods<T>(action: string, name: string, value: T, rule: string, ...methods: (keyof T)[]): void {
  if (methods.some((method) => typeof value?.[method] !== "function")) throw badOption(action, name, rule, value);
}

/** Checks that each of the named options is a function or left out. */
export function checkCallbacks<T>(action: string, options: T, ...names: (keyof T & string)[]): void {
  for (const name of names) if (options[name] !== undefined) checkFunction(action, name, options[name]);
}

/** Also catches `new X(5)` and `acquire(signal)`, whose argument would be ignored. */
export function checkOptions<T>(action: string, options: T, name = "options"): T {
  if (typeof options === "object" && options !== null && !(options instanceof AbortSignal)) return options;
  throw badOption(action, name, "an object of options", options);
}

/** Checks the options that all owners share, and gives how messages refer to it: `pool "orders"`, or just `pool`. */
export function checkOwner(kind: string, options: OwnerOptions): string {
  const action = `create ${kind}`;
  const { name } = checkOptions(action, options);
  checkCallbacks(action, options, "onError");
  return name === undefined ? kind : `${kind} ${show(checkString(action, "name", name))}`;
}

/** Refuses other libraries' names for our options, which would otherwise be ignored without a word. */
export function checkSpelling(action: string, options: object, oursByTheirs: Record<string, string>): void {
  for (const [theirs, ours] of Object.entries(oursByTheirs)) {
    if (theirs in options && Reflect.get(options, ours) === undefined) {
      throw new TypeError(`Cannot ${action}: "${theirs}" is called "${ours}" here`);
    }
  }
}

export function checkWait(action: string, options: AcquireOptions): void {
  const { signal, timeout, purpose } = checkOptions(action, options);
  if (timeout !== undefined) checkDuration(action, "timeout", timeout);
  if (purpose !== undefined) checkString(action, "purpose", purpose);
  if (signal !== undefined) checkSignal(action, signal);
}

export function checkSignal(action: string, signal: AbortSignal): void {
  if (typeof signal?.throwIfAborted !== "function") throw badOption(action, "signal", "an AbortSignal", signal);
}

export function checkPriority(action: string, options: PriorityOptions | undefined): void {
  if (options?.priority !== undefined) {
    checkNumber(action, "priority", options.priority, "a finite number", Number.isFinite);
  }
}

/** The opening of every wait: its options are valid, and it is still wanted. */
export function beginWait(action: string, options: AcquireOptions | undefined): void {
  if (options === undefined) return;
  checkWait(action, options);
  if (options.signal?.aborted) noteLateUse(options.signal);
  options.signal?.throwIfAborted();
}
