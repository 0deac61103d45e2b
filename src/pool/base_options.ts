import { checkCallbacks, checkDuration, checkFunction, checkOptions, checkSpelling } from "../core/options/checks.ts";
import type { BasePoolOptions, PoolSettings } from "./types.ts";

type Timeouts = Required<Pick<PoolSettings, "acquireTimeout" | "createTimeout" | "hookTimeout">>;

export const BASE_OPTIONS = [
  "name",
  "onError",
  "create",
  "destroy",
  "validate",
  "acquireTimeout",
  "createTimeout",
  "hookTimeout",
] as const;

export const DEFAULT_CHECK_INTERVAL = 30_000;

/** Checks the options that exclusive and shared pools have in common. */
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
