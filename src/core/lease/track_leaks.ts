import { watchEnd } from "../close/end_watchers.ts";
import { checkBoolean, checkFunction, checkOptions } from "../options/checks.ts";
import { isTracking, leakError, type OpenLease, startTracing, Trace } from "./leaks.ts";
import { type Contents, setMadeRecorder } from "./made.ts";

/** Options for {@linkcode trackLeaks}. */
export interface TrackLeaksOptions {
  /** Also minds what is made and never closed, as {@linkcode checkLeaks} does. Default: `false`, for leases alone. */
  unclosed?: boolean | undefined;
}

/** Watches leases until it is disposed, and then throws `LeakError` if any is open. */
export interface LeakTracker extends Disposable {
  /** The leases asked for since tracking began that are still held, and with `unclosed` the other things, oldest first. */
  open(): OpenLease[];
}

/** The traces of each tracker that has `unclosed`. */
let mindingUnclosed: readonly Set<Trace>[] = [];

const contentsByTrace = /* @__PURE__ */ new WeakMap<Trace, Contents>();

function recordMade(thing: object, label: string, contents: Contents): void {
  if (!isTracking()) return;
  const trace = new Trace(label, undefined);
  contentsByTrace.set(trace, contents);
  trace.open(thing, mindingUnclosed);
  // Only so that a long run does not keep all that it has closed.
  watchEnd(thing, { earlierWatcher: undefined, isHeld: true, leave: () => trace.close() });
}

function setMindingUnclosed(trackers: readonly Set<Trace>[]): void {
  mindingUnclosed = trackers;
  setMadeRecorder(trackers.length > 0 ? recordMade : undefined);
}

/** What is open, leaving out whatever would be closed along with something else in the list. */
function outermost(traces: Set<Trace>): Trace[] {
  const heldBy = new Map<Trace, unknown[]>();
  for (const trace of traces) {
    const contents = contentsByTrace.has(trace) ? contentsByTrace.get(trace)!() : [];
    // A batch of leases is an array.
    if (contents) heldBy.set(trace, [...contents].flat());
  }
  const open = [...heldBy.keys()];
  const traceOf = new Map(open.map((trace) => [trace.subject as unknown, trace]));
  const innerOf = (trace: Trace) => heldBy.get(trace)!.flatMap((thing) => traceOf.get(thing) ?? []);
  const inner = new Set(open.flatMap(innerOf));
  const reported = new Set<Trace>();
  const covered = new Set<Trace>();
  // Scopes that hold each other have no outermost one, so the oldest of them stands for all.
  for (const trace of [...open.filter((trace) => !inner.has(trace)), ...open]) {
    if (covered.has(trace)) continue;
    reported.add(trace);
    const family = new Set([trace]);
    for (const member of family) {
      covered.add(member);
      for (const held of innerOf(member)) family.add(held);
    }
  }
  return open.filter((trace) => reported.has(trace));
}

function startTracker({ unclosed }: { unclosed: boolean }): { leaks(): Trace[]; stop(): void } {
  const traces = new Set<Trace>();
  const stopTracing = startTracing(traces);
  if (unclosed) setMindingUnclosed([...mindingUnclosed, traces]);
  return {
    leaks: () => outermost(traces),
    stop() {
      stopTracing();
      setMindingUnclosed(mindingUnclosed.filter((other) => other !== traces));
    },
  };
}

function throwIfAny(leaks: Trace[]): void {
  if (leaks.length === 0) return;
  const noun = leaks.some((trace) => contentsByTrace.has(trace)) ? "thing" : "lease";
  throw leakError((theyAre) => `${theyAre} still open`, leaks, noun);
}

/**
 * Starts recording every lease taken from any owner, with the line that took it. It is meant for tests and debugging,
 * and captures a stack for each. While nobody tracks, a lease costs one comparison more.
 *
 * For one test, {@linkcode checkLeaks} is simpler. For `beforeEach` and `afterEach`, pass `{ unclosed: true }`.
 *
 * @example
 * ```ts
 * import { IDPool, trackLeaks } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * using leaks = trackLeaks();
 * const id = new IDPool().lease();
 * assertEquals(leaks.open().length, 1);
 * id.release(); // Without this, the block would end in a LeakError.
 * ```
 */
export function trackLeaks(options: TrackLeaksOptions = {}): LeakTracker {
  const { unclosed = false } = checkOptions("track leaks", options);
  const tracker = startTracker({ unclosed: checkBoolean("track leaks", "unclosed", unclosed) });
  let isDisposed = false;
  return {
    open: () => tracker.leaks().map((trace) => trace.describe()),
    [Symbol.dispose]() {
      if (isDisposed) return;
      isDisposed = true;
      tracker.stop();
      throwIfAny(tracker.leaks());
    },
  };
}

/**
 * Calls `fn`, and fails if it leaves anything open. It sees leases, scopes that hold something, `Replaceable`s, closers,
 * finalizers, the registrations of `listen`, pools and clusters. What a reported scope holds is left out.
 *
 * @example
 * ```ts
 * import { checkLeaks, LeakError, listen } from "@leasehold/leasehold";
 * import { assertRejects } from "@std/assert";
 *
 * const forgetful = () => void listen(new EventTarget(), "order", () => {});
 * await assertRejects(() => checkLeaks(forgetful), LeakError, 'listener for "order"');
 * ```
 *
 * @returns The result of `fn`.
 * @throws The error of `fn`, as it is, if it fails. What a failed test leaves open is no news.
 * @throws {LeakError} If something that was made meanwhile is still open. It names the line that made each.
 */
export async function checkLeaks<T>(fn: () => T | PromiseLike<T>): Promise<T> {
  checkFunction("check leaks", "fn", fn);
  const tracker = startTracker({ unclosed: true });
  let result: T;
  try {
    result = await fn();
  } finally {
    tracker.stop();
  }
  throwIfAny(tracker.leaks());
  return result;
}
