import { aggregate, type Failure } from "../core/aggregate.ts";
import { isThenable, promised } from "../core/callbacks.ts";
import { badOption, checkChoice, checkDuration, checkFunction, checkOptions } from "../core/options/checks.ts";
import type { ReportOptions } from "../core/types.ts";
import { closeFully } from "./close_fully.ts";
import { closeSync } from "./close_sync.ts";
import { type Closeable, closerOf } from "./closeable.ts";

/** Options for {@linkcode closeAll}. */
export interface CloseAllOptions extends ReportOptions {
  /** One at a time as `"given"` (the default) or in `"reverse"`, or all in `"parallel"`. */
  order?: "given" | "reverse" | "parallel" | undefined;
  /**
   * Milliseconds to wait for each resource, before it is forced shut and counts as failed. By default, only a stream or
   * the like that has made no progress for 10 s is given up on.
   */
  timeout?: number | undefined;
}

/** Options for {@linkcode closeAllSync}. */
export interface CloseAllSyncOptions extends ReportOptions {
  /** As `"given"` (the default), or in `"reverse"`. */
  order?: "given" | "reverse" | undefined;
}

const ACTION = "close all";
const ORDERS = ["given", "reverse", "parallel"];
const SYNC_ORDERS = ["given", "reverse"];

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
 *
 * @param resources What to close. The list is copied first, so closing a resource may remove it from the collection.
 * @param options The closing order, and a time limit for each resource.
 * @throws {AggregateError} If any resource failed to close, after all have been tried.
 */
export async function closeAll(
  resources: Iterable<Closeable | null | undefined>,
  options: CloseAllOptions = {},
): Promise<void> {
  checkArguments(resources, options, ORDERS);
  const { order, timeout, onError } = options;
  if (timeout !== undefined) checkDuration(ACTION, "timeout", timeout);
  const list = copyOf(resources);
  const close = (index: number) => {
    const resource = list[index];
    if (resource === null || resource === undefined) return;
    return closeFully(resource, closerOf(resource), { timeout, onError, index: list.length > 1 ? index : undefined });
  };
  const failures: Failure[] = [];
  if (order === "parallel") {
    const outcomes = await Promise.allSettled(list.map((_, index) => promised(() => close(index))));
    for (const outcome of outcomes) if (outcome.status === "rejected") failures.push({ error: outcome.reason });
  } else {
    for (let turn = 0; turn < list.length; turn++) {
      try {
        const closing = close(order === "reverse" ? list.length - 1 - turn : turn);
        // Without a needless `await`, synchronous resources are all closed by the time that `closeAll` returns.
        if (isThenable(closing)) await closing;
      } catch (error) {
        failures.push({ error });
      }
    }
  }
  if (failures.length > 0) throw aggregate(ACTION, failures);
}

/**
 * Like {@linkcode closeAll}, without waiting. A resource that only closes
 * asynchronously is one of the failures, as a `NotCloseableError`.
 *
 * @param resources What to close. The list is copied first, so closing a resource may remove it from the collection.
 * @throws {AggregateError} If any resource failed to close, after all have been tried.
 */
export function closeAllSync(
  resources: Iterable<Closeable | null | undefined>,
  options: CloseAllSyncOptions = {},
): void {
  checkArguments(resources, options, SYNC_ORDERS);
  const failures: Failure[] = [];
  const list = copyOf(resources);
  if (options.order === "reverse") list.reverse();
  for (const resource of list) {
    try {
      if (resource !== null && resource !== undefined) closeSync(resource, options.onError);
    } catch (error) {
      failures.push({ error });
    }
  }
  if (failures.length > 0) throw aggregate(ACTION, failures);
}

/**
 * Closes a value of unknown type. Rejects with `NotCloseableError` if it is not
 * {@linkcode Closeable}, and with the value's own error if closing fails.
 *
 * @example
 * ```ts
 * import { NotCloseableError, tryClose } from "@leasehold/leasehold";
 * import { assertRejects } from "@std/assert";
 *
 * await tryClose(new BroadcastChannel("news"));
 * await assertRejects(() => tryClose(42), NotCloseableError);
 * ```
 */
export async function tryClose(value: unknown): Promise<void> {
  await closeFully(value, closerOf(value));
}

function checkArguments(resources: Iterable<unknown>, options: CloseAllOptions, orders: string[]): void {
  const { order, onError } = checkOptions(ACTION, options);
  if (order !== undefined) checkChoice(ACTION, "order", order, orders);
  if (onError !== undefined) checkFunction(ACTION, "onError", onError);
  if (!resources?.[Symbol.iterator]) throw badOption(ACTION, "resources", "iterable", resources);
  // A map yields pairs, none of which could be closed.
  if (resources instanceof Map && resources[Symbol.iterator] === resources.entries && resources.size > 0) {
    throw new TypeError(`Cannot ${ACTION} of a Map: pass map.values()`);
  }
}

/** Makes a copy, since closing often removes a resource from the collection that it is in. */
function copyOf(resources: Iterable<unknown>): unknown[] {
  const list = [];
  try {
    for (const resource of resources) list.push(resource);
  } catch (error) {
    // What a broken iterator did yield still gets closed, and its error counts as one more failure.
    list.push(() => {
      throw error;
    });
  }
  return list;
}
