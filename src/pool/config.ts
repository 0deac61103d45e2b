import {
  badOption,
  checkAtMost,
  checkCallbacks,
  checkChoice,
  checkCount,
  checkDuration,
  checkFunction,
  checkInterval,
  checkLimit,
  checkOptions,
  checkSpelling,
} from "../core/checks.ts";
import { checkRetry } from "../core/retry.ts";
import type { BasePoolOptions, PoolOptions, PoolSettings } from "./types.ts";

type Timeouts = Required<Pick<PoolSettings, "acquireTimeout" | "createTimeout" | "hookTimeout">>;

/** A pool's options, apart from `create`, whose arguments differ from pool to pool. */
export type Given<T> = Omit<PoolOptions<T>, "create"> & { create: unknown };

type Changes = PoolSettings & { max?: number };

/** Checked options, with defaults filled in. "No limit" is `Infinity`. */
export interface Config<T> extends Required<PoolSettings> {
  /** The user's own object, so that hooks get it as `this`. */
  readonly given: Given<T>;
  readonly changes: Changes;
  max: number;
  validateOn: Record<"create" | "acquire" | "release" | "idle", boolean>;
  /** Whether idle resources are visited every `checkInterval`. */
  checksIdle: boolean;
  /** Whether any rule needs the clock when a resource is lent or comes back. */
  clocked: boolean;
}

const SETTINGS: readonly string[] = [
  "min",
  "minIdle",
  "maxIdle",
  "order",
  "maxWaiting",
  "acquireTimeout",
  "createTimeout",
  "hookTimeout",
  "idleTimeout",
  "maxLifetime",
  "maxUses",
  "checkInterval",
] satisfies (keyof PoolSettings)[];

export const DEFAULT_CHECK_INTERVAL = 30_000;

export function resolveBase<T>(
  action: string,
  options: BasePoolOptions<T> & { create: unknown },
  settings: PoolSettings = options,
): Timeouts {
  checkFunction(action, "create", checkOptions(action, options).create);
  const { acquireTimeout = 30_000, createTimeout = 30_000, hookTimeout = 5_000 } = settings;
  checkCallbacks(action, options, "destroy", "validate");
  checkSpelling(action, options, {
    acquireTimeoutMillis: "acquireTimeout",
    createTimeoutMillis: "createTimeout",
    idleTimeoutMillis: "idleTimeout",
    maxSize: "max",
  });
  return {
    acquireTimeout: checkDuration(action, "acquireTimeout", acquireTimeout),
    createTimeout: checkDuration(action, "createTimeout", createTimeout),
    hookTimeout: checkDuration(action, "hookTimeout", hookTimeout),
  };
}

export function resolveConfig<T>(action: string, given: Given<T>, changes: Changes = {}): Config<T> {
  const read = (name: string) => [name, checkOptions(action, given)[name as keyof Changes]];
  const settings: Changes = { ...Object.fromEntries([...SETTINGS, "max"].map(read)), ...changes };
  const timeouts = resolveBase(action, given, settings);
  const { max = 10, min = 0, minIdle = 0, maxIdle = Infinity, order = "lifo", maxWaiting = Infinity } = settings;
  const { idleTimeout = Infinity, maxLifetime = Infinity, maxUses = Infinity } = settings;
  const { createRetry, abandoned } = given;
  checkCallbacks(action, given, "activate", "reset", "isBroken", "warmUp", "evict");
  if (createRetry !== undefined) checkRetry(action, createRetry, "createRetry");
  if (abandoned !== undefined) {
    checkInterval(action, "abandoned.after", checkOptions(action, abandoned, "abandoned").after);
  }
  const validateOn = resolveValidateOn(action, given);
  const checksIdle = validateOn.idle || given.evict !== undefined;
  const config = {
    given,
    changes,
    ...timeouts,
    max: checkCount(action, "max", max, 1),
    min: checkCount(action, "min", min, 0),
    minIdle: checkCount(action, "minIdle", minIdle, 0),
    maxIdle: checkLimit(action, "maxIdle", maxIdle, 0),
    order: checkChoice(action, "order", order, ["lifo", "fifo"]),
    maxWaiting: checkLimit(action, "maxWaiting", maxWaiting, 0),
    idleTimeout: checkDuration(action, "idleTimeout", idleTimeout),
    maxLifetime: checkInterval(action, "maxLifetime", maxLifetime),
    maxUses: checkLimit(action, "maxUses", maxUses, 1),
    checkInterval: checkInterval(
      action,
      "checkInterval",
      settings.checkInterval ?? Math.max(100, Math.min(DEFAULT_CHECK_INTERVAL, idleTimeout, maxLifetime)),
    ),
    validateOn,
    checksIdle,
    clocked: checksIdle || idleTimeout !== Infinity || maxLifetime !== Infinity,
  };
  // A floor above a ceiling would create and destroy for ever.
  for (const floor of ["min", "minIdle"] as const) {
    for (const ceiling of ["max", "maxIdle"] as const) {
      checkAtMost(action, floor, config[floor], ceiling, config[ceiling]);
    }
  }
  return config;
}

export function amend<T>(action: string, { given, changes }: Config<T>, more: Changes): Config<T> {
  return resolveConfig(action, given, { ...changes, ...more });
}

export function checkSettings(action: string, settings: PoolSettings): PoolSettings {
  for (const name of Object.keys(checkOptions(action, settings))) checkChoice(action, "setting", name, SETTINGS);
  return settings;
}

function resolveValidateOn<T>(action: string, { validate, validateOn }: Given<T>): Config<T>["validateOn"] {
  const moments = { create: false, acquire: false, release: false, idle: false };
  if (validateOn === undefined) return { ...moments, acquire: validate !== undefined };
  if (!Array.isArray(validateOn)) throw badOption(action, "validateOn", "an array", validateOn);
  if (validate === undefined) throw new TypeError(`Cannot ${action}: "validateOn" is given without "validate"`);
  for (const moment of validateOn) {
    moments[checkChoice(action, "validateOn", moment, Object.keys(moments)) as keyof typeof moments] = true;
  }
  return moments;
}
