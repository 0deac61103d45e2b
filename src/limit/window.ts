import { checkAtMost, checkCount, checkDuration, checkOptions } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import type { LimitSample } from "./algorithm.ts";

/** How a {@linkcode Limiter} gathers calls into one sample for its algorithm. */
export interface WindowOptions {
  /** The calls that a window needs. Default: 10. */
  size?: number;
  /** The least milliseconds that it stays open. Default: 100. */
  minTime?: number;
  /** Milliseconds after which the next call ends it, however few it has. Default: 1,000. */
  maxTime?: number;
  /** Successes quicker than this many milliseconds, such as cache hits, are left out. Default: 0. */
  minLatency?: number;
}

/** Gives a function that takes each call with the time it ended, and returns a sample when a window ends. */
export function sampleWindow(
  action: string,
  options: WindowOptions,
): (call: LimitSample, time: number) => LimitSample | undefined {
  const { size = 10, minLatency = 0 } = checkOptions(action, options, "window");
  warnOfUnknown(`${action}, in "window"`, options, ["size", "minTime", "maxTime", "minLatency"]);
  const { minTime = Math.min(100, options.maxTime ?? 100), maxTime = Math.max(1000, minTime) } = options;
  checkCount(action, "window.size", size, 1);
  for (const [name, value] of Object.entries(options)) {
    if (name !== "size" && value !== undefined) checkDuration(action, `window.${name}`, value);
  }
  checkAtMost(action, "window.minTime", minTime, "window.maxTime", maxTime);
  let open: LimitSample & { start: number; calls: number; successes: number } | undefined;
  return ({ latency, inFlight, dropped }, time) => {
    if (!dropped && latency < minLatency) return undefined;
    const sum = open ??= { start: time - latency, calls: 0, successes: 0, latency, inFlight, dropped };
    sum.inFlight = Math.max(sum.inFlight, inFlight);
    // How long a drop took says nothing of the backend's speed.
    if (dropped) sum.dropped = true;
    else sum.latency += (latency - sum.latency) / ++sum.successes;
    if (time - sum.start < (++sum.calls < size ? maxTime : minTime)) return undefined;
    open = undefined;
    return { latency: sum.latency, inFlight: sum.inFlight, dropped: sum.dropped };
  };
}
