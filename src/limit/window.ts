import { checkAtMost, checkCount, checkDuration, checkOptions } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import type { LimitSample } from "./algorithm.ts";

/** How a {@linkcode Limiter} gathers calls into one sample for its algorithm. */
export interface WindowOptions {
  /** The calls that a window needs. Default: 10. */
  size?: number | undefined;
  /** The least milliseconds that it stays open. Default: 100. */
  minTime?: number | undefined;
  /** Milliseconds after which the next call ends it, however few it has. Default: 1,000. */
  maxTime?: number | undefined;
  /** Successes quicker than this many milliseconds, such as cache hits, are left out. Default: 0. */
  minLatency?: number | undefined;
}

const DURATIONS = ["minTime", "maxTime", "minLatency"] as const;

/** The sample so far, whose `latency` is a running mean. */
interface OpenWindow extends LimitSample {
  readonly start: number;
  calls: number;
  successes: number;
}

/** Gives a function that takes each call with the time it ended, and returns a sample when a window ends. */
export function sampleWindow(
  action: string,
  options: WindowOptions,
): (call: LimitSample, time: number) => LimitSample | undefined {
  const { size = 10, minLatency = 0 } = checkOptions(action, options, "window");
  warnOfUnknown(`${action}, in "window"`, options, ["size", ...DURATIONS]);
  const { minTime = Math.min(100, options.maxTime ?? 100), maxTime = Math.max(1000, minTime) } = options;
  checkCount(action, "window.size", size, 1);
  for (const name of DURATIONS) {
    if (options[name] !== undefined) checkDuration(action, `window.${name}`, options[name]);
  }
  checkAtMost(action, "window.minTime", minTime, "window.maxTime", maxTime);
  let open: OpenWindow | undefined;
  return (call, time) => {
    if (!call.dropped && call.latency < minLatency) return undefined;
    open ??= { ...call, start: time - call.latency, calls: 0, successes: 0 };
    addCall(open, call);
    const duration = open.calls < size ? maxTime : minTime;
    if (time - open.start < duration) return undefined;
    const { latency, inFlight, dropped } = open;
    open = undefined;
    return { latency, inFlight, dropped };
  };
}

function addCall(window: OpenWindow, { latency, inFlight, dropped }: LimitSample): void {
  window.calls++;
  window.inFlight = Math.max(window.inFlight, inFlight);
  if (dropped) {
    // How long a drop took says nothing of the backend's speed.
    window.dropped = true;
  } else {
    window.successes++;
    window.latency += (latency - window.latency) / window.successes;
  }
}
