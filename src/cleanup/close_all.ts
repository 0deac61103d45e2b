import { aggregate, type Failure } from "../core/aggregate.ts";
import { isThenable } from "../core/callbacks.ts";
import { badOption, checkCallbacks, checkChoice, checkDuration, checkOptions } from "../core/options/checks.ts";
import type { ReportOptions } from "../core/types.ts";
import { closeFully } from "./close_fully.ts";
import { type Closeable, closerOf, closeSync } from "./closeable.ts";

/** Options for {@linkcode closeAll}. */
export interface CloseAllOptions extends ReportOptions {
  /** One at a time as `"given"` (the default) or in `"reverse"`, or all in `"parallel"`. */
  order?: "given" | "reverse" | "parallel";
  /** Milliseconds to wait for each resource, before it is forced shut and counts as failed. By default, only a stream or the like that has made no progress for 10 s is given up on. */
  timeout?: number;
}

/** Options for {@linkcode closeAllSync}. */
export interface CloseAllSyncOptions extends ReportOptions {
  /** As `"given"` (the default), or in `"reverse"`. */
  order?: "given" | "reverse";
}

const ACTION = "close all";

// Copies first, as closing often removes a resource from the collection it is in.
function gather(resources: Iterable<unknown>, options: CloseAllOptions, orders: string[]): unknown[] {
  const { order = "given" } = checkOptions(ACTION, options);
  checkChoice(ACTION, "order", order, orders);
  checkCallbacks(ACTION, options, "onError");
  if (!resources?.[Symbol.iterator]) throw badOption(ACTION, "resources", "iterable", resources);
  const all = [];
  try {
    for (const resource of resources) if (resource !== null && resource !== undefined) all.push(resource);
  } catch (error) {
    // What a broken iterator did yield still gets closed.
    all.push(() => {
      throw error;
    });
  }
  return order === "reverse" ? all.reverse() : all;
}

/**
 * Closes every resource, whichever of them fail, skipping `null` and `undefined`.
 * Then rejects with one `AggregateError` of the failures, in closing order.
 *
 * @example
 * ```ts
 * import { closeAll } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const closed: string[] = [];
 * const database = { close: () => closed.push("database") };
 * await closeAll([database, () => closed.push("server")], { order: "reverse", timeout: 5000 });
 * assertEquals(closed, ["server", "database"]);
 * ```
 */
export async function closeAll(
  resources: Iterable<Closeable | null | undefined>,
  options: CloseAllOptions = {},
): Promise<void> {
  const { order, timeout, onError } = checkOptions(ACTION, options);
  if (timeout !== undefined) checkDuration(ACTION, "timeout", timeout);
  const outcomes: (Failure | Promise<Failure | void>)[] = [];
  for (const resource of gather(resources, options, ["given", "reverse", "parallel"])) {
    try {
      const closing = closeFully(resource, closerOf(resource), { timeout, onError });
      if (!isThenable(closing)) continue;
      if (order === "parallel") outcomes.push(Promise.resolve(closing).then(() => {}, (error) => ({ error })));
      else await closing;
    } catch (error) {
      outcomes.push({ error });
    }
  }
  const failures = (await Promise.all(outcomes)).filter((outcome) => outcome !== undefined);
  if (failures.length > 0) throw aggregate(ACTION, failures);
}

/**
 * Like {@linkcode closeAll}, without waiting. A resource that only closes
 * asynchronously is one of the failures, as a `NotCloseableError`.
 */
export function closeAllSync(
  resources: Iterable<Closeable | null | undefined>,
  options: CloseAllSyncOptions = {},
): void {
  const failures: Failure[] = [];
  for (const resource of gather(resources, options, ["given", "reverse"])) {
    try {
      closeSync(resource, options.onError);
    } catch (error) {
      failures.push({ error });
    }
  }
  if (failures.length > 0) throw aggregate(ACTION, failures);
}
