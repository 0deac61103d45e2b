import { noop } from "../callbacks.ts";
import { now } from "../time/clock.ts";
import { LeakError } from "../errors.ts";
import { show } from "../text.ts";
import { type Cancel, startTimer } from "../time/timer.ts";

/** A lease that has not been released, or another thing that has not been closed. */
export interface OpenLease {
  /** Who lent it, or what it is, such as `pool "orders"`. */
  owner: string;
  /** What the holder said it is for. */
  purpose: string | undefined;
  /** Milliseconds since it was granted. */
  age: number;
  /** The call stack that asked for it, starting at the caller's line. */
  stack: string;
}

// Each active tracker's set of open traces. The array is replaced, never changed, so that a trace can keep the trackers
// that were active when its lease was asked for.
let trackers: readonly Set<Trace>[] = [];
let untrackedDepth = 0;
// Set by `startTracing`, so that a bundle that never tracks can leave out `Trace` and the clock.
let TraceClass: typeof Trace;

// The package's own frames can use up the ten that a runtime keeps by default.
const OWN_FRAMES = 15;

function captureSite(): Error {
  const limit: unknown = Reflect.get(Error, "stackTraceLimit");
  if (typeof limit !== "number") return new Error();
  Reflect.set(Error, "stackTraceLimit", limit + OWN_FRAMES);
  const site = new Error();
  Reflect.set(Error, "stackTraceLimit", limit);
  return site;
}

/** Where a lease was asked for. Made at the call, since the grant may come from anyone's stack. */
export class Trace {
  /** The owner's `Drain`, if its close has to wait for this lease. Only compared by identity. */
  readonly holdsUp: object | undefined;
  /** The lease or other thing that the user holds, to tell whether a scope has it. */
  subject: object | undefined;
  readonly #owner: string;
  readonly #purpose: string | undefined;
  #trackers = trackers;
  readonly #site = captureSite();
  #since = 0;

  constructor(owner: string, purpose: string | undefined, holdsUp?: object) {
    this.holdsUp = holdsUp;
    this.#owner = owner;
    this.#purpose = purpose;
  }

  open(subject?: object, seenBy: readonly Set<Trace>[] = this.#trackers): void {
    this.subject = subject;
    this.#trackers = seenBy;
    this.#since = now();
    for (const traces of this.#trackers) traces.add(this);
  }

  close(): void {
    for (const traces of this.#trackers) traces.delete(this);
  }

  describe(): OpenLease {
    const stack = callerFrames(this.#site.stack ?? "");
    return { owner: this.#owner, purpose: this.#purpose, age: now() - this.#since, stack };
  }
}

export function isTracking(): boolean {
  return trackers.length > 0 && untrackedDepth === 0;
}

/** A trace for the lease being asked for, if anyone is tracking. */
export function traceCall(owner: string, purpose: string | undefined, holdsUp?: object): Trace | undefined {
  return isTracking() ? new TraceClass(owner, purpose, holdsUp) : undefined;
}

/**
 * Turns tracking off for the synchronous part of `take`. For leases that one owner takes from another on a user's behalf:
 * only the outer one knows the user's line.
 */
export function untracked<T>(take: () => T): T {
  untrackedDepth++;
  try {
    return take();
  } finally {
    untrackedDepth--;
  }
}

/** Finds the package's folder in a frame of this file, as it is named in the source or in dist/. */
const PACKAGE_HOME = /(?:\(|@|at )([^(]*[\\/])(?:core[\\/]lease[\\/]leaks\.[jt]s|leasehold-chunk-)/;

// Drops the package's own frames from the top of a stack. The top frame is this file, which tells where the package
// lives. In a user's bundle it tells nothing, and all frames are kept.
function callerFrames(stack: string): string {
  const frames = stack.split("\n").filter((line) => /:\d+/.test(line));
  const home = PACKAGE_HOME.exec(frames[0] ?? "")?.[1];
  const isOurs = (frame: string) => home !== undefined && (frame.includes(home) || /\((?:native|unknown)/.test(frame));
  return frames.slice(Math.max(0, frames.findIndex((frame) => !isOurs(frame)))).join("\n");
}

export function describeLease({ owner, purpose, age, stack }: OpenLease): string {
  return `${owner}${purpose === undefined ? "" : `, for ${show(purpose)}`}, held for ${Math.round(age)} ms\n${stack}`;
}

const MAX_LISTED = 10;

/** `heading` is given the start of a clause, such as "1 lease is" or "3 leases are". */
export function leakError(heading: (leasesAre: string) => string, traces: Trace[], noun = "lease"): LeakError {
  const listed = traces.slice(0, MAX_LISTED).map((trace) => describeLease(trace.describe())).join("\n");
  return new LeakError(
    `${heading(`${traces.length} ${traces.length === 1 ? `${noun} is` : `${noun}s are`}`)}:\n${listed}`,
  );
}

function holdersOf(drain: object): Trace[] {
  const traces = new Set(trackers.flatMap((open) => [...open]));
  return [...traces].filter(({ holdsUp }) => holdsUp === drain);
}

/** The oldest of the tracked leases that the close of `drain` has to wait for, each with its stack. */
export function describeHolders(drain: object): string[] {
  return holdersOf(drain).slice(0, MAX_LISTED).map((trace) => describeLease(trace.describe()));
}

const SUSPICIOUS_WAIT = 2000;

/**
 * While anyone is tracking, tells of the leases that a close is still waiting for a while after its holders' `grace`. A
 * leak would hang it.
 */
export function watchClose(drain: { label: string }, grace: number, onLeak: (leak: LeakError) => void): Cancel {
  if (trackers.length === 0) return noop;
  const wait = grace + SUSPICIOUS_WAIT;
  return startTimer(wait, () => {
    const holders = holdersOf(drain);
    const heading = (leasesAre: string) => `Cannot close ${drain.label} yet: after ${wait} ms, ${leasesAre} still open`;
    if (holders.length > 0) onLeak(leakError(heading, holders));
  });
}

/** Has the trace of every lease that is asked for from now on added to `traces`, for as long as that is open. */
export function startTracing(traces: Set<Trace>): Cancel {
  TraceClass = Trace;
  trackers = [...trackers, traces];
  return () => {
    trackers = trackers.filter((other) => other !== traces);
  };
}
