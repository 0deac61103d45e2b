import { ask } from "../../core/callbacks.ts";
import type { PoolLease } from "../types.ts";
import type { Given } from "./config.ts";

/** The `run` of a pool whose resources have one holder each. */
export async function runLent<T, R>(
  acquiring: Promise<PoolLease<T>>,
  fn: (value: T, lease: PoolLease<T>) => R | PromiseLike<R>,
  options: Given<T>,
): Promise<R> {
  const lease = await acquiring;
  try {
    return await fn(lease.value, lease);
  } catch (error) {
    if (ask(options.onError, "isBroken", () => options.isBroken?.(error), { fallback: true })) lease.destroy();
    throw error;
  } finally {
    lease.release();
  }
}
