export { flattenErrors } from "./aggregate.ts";
export { type Backoff, exponentialBackoff, type ExponentialBackoffOptions } from "./retry/backoff.ts";
export * from "./errors.ts";
export type { OpenLease } from "./lease/leaks.ts";
export { checkLeaks, type LeakTracker, trackLeaks, type TrackLeaksOptions } from "./lease/track_leaks.ts";
export { type Attempt, retry, type RetryEvent, type RetryOptions } from "./retry/retry.ts";
export type {
  AcquireOptions,
  LateOptions,
  Lease,
  OwnerOptions,
  PriorityOptions,
  ReportOptions,
  TryOptions,
  WaitOptions,
} from "./types.ts";
export { withTimeout, type WithTimeoutOptions } from "./retry/with_timeout.ts";
