export { flattenErrors } from "./aggregate.ts";
export { type Backoff, exponentialBackoff, type ExponentialBackoffOptions } from "./backoff.ts";
export * from "./errors.ts";
export { type LeakTracker, type OpenLease, trackLeaks } from "./leaks.ts";
export { type Attempt, retry, type RetryEvent, type RetryOptions } from "./retry.ts";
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
export { withTimeout, type WithTimeoutOptions } from "./with_timeout.ts";
