import {
  badOption,
  checkAtMost,
  checkCallbacks,
  checkChoice,
  checkCount,
  checkDuration,
  checkInterval,
  checkLimit,
  checkOptions,
} from "../../core/options/checks.ts";
import { checkOwnersRetry } from "../../core/retry/retry.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { BASE_OPTIONS, DEFAULT_CHECK_INTERVAL, resolveBase } from "../base_options.ts";
import type { HookName } from "../hooks.ts";
import type { PoolOptions, PoolSettings } from "../types.ts";

/** A pool's options, apart from `create`, whose arguments differ from pool to pool. */
export type Given<T> = Omit<PoolOptions<T>, "create"> & { create: unknown };

type Changes = PoolSettings & { max?: number };

/** Checked options, with defaults filled in. "No limit" is `Infinity`. */
export interface Config<T> extends Required<PoolSettings> {
  /** The user's own object, so that hooks get it as `this`. */
  readonly given: Given<T>;
  readonly changes: Changes;
  max: number;
  /** The hooks for a resource that is just created, on its way to its first or a later holder, back, or idle. */
  steps: Record<"created" | "fresh" | "reused" | "back" | "idle", readonly HookName[]>;
  /** Whether idle resources are visited every `checkInterval`. */
  checksIdle: boolean;
  /** Whether any rule needs the clock when a resource is lent or comes back. */
  clocked: boolean;
}

const SETTINGS: readonly (keyof PoolSettings)[] = [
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
];

export function poolOptionNames(): (keyof PoolOptions<unknown>)[] {
  const hooks = ["validateOn", "activate", "reset", "isBroken", "warmUp", "createRetry", "evict", "abandoned"] as const;
  return [...BASE_OPTIONS, ...SETTINGS, ...hooks, "max"];
}

export function resolveConfig<T>(action: string, given: Given<T>, changes: Changes = {}): Config<T> {
  const read = (name: string) => [name, checkOptions(action, given)[name as keyof Changes]];
  const settings: Changes = { ...Object.fromEntries([...SETTINGS, "max"].map(read)), ...changes };
  const timeouts = resolveBase(action, given, settings);
  const { max = 10, min = 0, minIdle = 0, maxIdle = Infinity, order = "lifo", maxWaiting = Infinity } = settings;
  const { idleTimeout = Infinity, maxLifetime = Infinity, maxUses = Infinity } = settings;
  const { createRetry, abandoned } = given;
  checkCallbacks(action, given, "activate", "reset", "isBroken", "warmUp", "evict");
  if (createRetry !== undefined) checkOwnersRetry(action, createRetry, "createRetry");
  if (abandoned !== undefined) {
    checkInterval(action, "abandoned.after", checkOptions(action, abandoned, "abandoned").after);
    warnOfUnknown(`${action}, in "abandoned"`, abandoned, ["after", "reclaim"]);
  }
  const validateOn = resolveValidateOn(action, given);
  const checksIdle = validateOn.idle || given.evict !== undefined;
  const when = (wanted: unknown, step: HookName) => wanted ? [step] : [];
  const config = {
    given,
    changes,
    ...timeouts,
    max: checkLimit(action, "max", max, 1),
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
    steps: {
      created: when(validateOn.create, "validate"),
      fresh: when(given.activate, "activate"),
      reused: [...when(validateOn.acquire, "validate"), ...when(given.activate, "activate")],
      back: [...when(given.reset, "reset"), ...when(validateOn.release, "validate")],
      idle: when(validateOn.idle, "validate"),
    },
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
  // A setting that is `undefined` counts as left out, and so keeps its present value.
  const defined = Object.entries(more).filter(([, value]) => value !== undefined);
  return resolveConfig(action, given, { ...changes, ...Object.fromEntries(defined) });
}

export function checkSettings(action: string, settings: PoolSettings): PoolSettings {
  for (const name of Object.keys(checkOptions(action, settings))) {
    checkChoice(action, "setting", name as keyof PoolSettings, SETTINGS);
  }
  return settings;
}

function resolveValidateOn<T>(
  action: string,
  { validate, validateOn }: Given<T>,
): Record<"create" | "acquire" | "release" | "idle", boolean> {
  const moments = { create: false, acquire: false, release: false, idle: false };
  if (validateOn === undefined) return { ...moments, acquire: validate !== undefined };
  if (!Array.isArray(validateOn)) throw badOption(action, "validateOn", "an array", validateOn);
  if (validate === undefined) throw new TypeError(`Cannot ${action}: "validateOn" is given without "validate"`);
  for (const moment of validateOn) {
    moments[checkChoice(action, "validateOn", moment, Object.keys(moments)) as keyof typeof moments] = true;
  }
  return moments;
}
