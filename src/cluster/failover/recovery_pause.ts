import { exponentialBackoff } from "../../core/retry/backoff.ts";

const LONGEST_PAUSE = 20_000;

/** The pause before a node or a discovery service is tried again: from 1 s to 20 s, jitter included. */
export function recoveryPause(failures: number): number {
  const backoff = exponentialBackoff({ initial: 1000, max: LONGEST_PAUSE, jitter: 0.1 });
  return Math.min(LONGEST_PAUSE, backoff(failures, undefined));
}
