import { checkAtMost, checkCount, checkLimit } from "../core/options/checks.ts";

/** How one call went, or a window of calls. */
export interface LimitSample {
  /** Milliseconds from the grant to the release. For a window, the mean. */
  latency: number;
  /** How many were in flight as it began, itself included. For a window, the most. */
  inFlight: number;
  /** Whether it met overload. For a window, whether any call did. */
  dropped: boolean;
}

/** Decides a {@linkcode Limiter}'s limit from how its calls go. It has state, so give each limiter its own. */
export interface LimitAlgorithm {
  /** The limit now, 1 or more. It is read after each update, and rounded down. */
  readonly limit: number;
  /** Takes in one sample. */
  update(sample: LimitSample): void;
}

/** Where an adaptive limit starts, and how far it may go. */
export interface LimitBounds {
  /** The first limit. Default: 10 for `aimd` and 20 for `vegas`, kept within the bounds. */
  initial?: number | undefined;
  /** The lowest limit. Default: 1. */
  min?: number | undefined;
  /** The highest limit. Default: 1,000. */
  max?: number | undefined;
}

export interface ResolvedBounds {
  readonly initial: number;
  /** Rounds a limit down, and keeps it inside the bounds. */
  readonly clamp: (limit: number) => number;
}

/** Checks the bounds, and fills in their defaults. */
export function resolveBounds(action: string, bounds: LimitBounds, defaultInitial: number): ResolvedBounds {
  const { min = 1, max = Math.max(1000, min, bounds.initial ?? 0) } = bounds;
  if (bounds.initial !== undefined) checkCount(action, "initial", bounds.initial, 1);
  checkCount(action, "min", min, 1);
  checkLimit(action, "max", max, 1);
  checkAtMost(action, "min", min, "max", max);
  const clamp = (limit: number) => Math.max(min, Math.min(max, Math.floor(limit)));
  const { initial = clamp(defaultInitial) } = bounds;
  checkAtMost(action, "min", min, "initial", initial);
  checkAtMost(action, "initial", initial, "max", max);
  return { initial, clamp };
}
