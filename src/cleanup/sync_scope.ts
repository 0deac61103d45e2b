import { markCancellation } from "../core/abort/cancellation.ts";
import { LazySignal } from "../core/abort/lazy_signal.ts";
import { aggregate, type Failure } from "../core/aggregate.ts";
import { addWatcher, announceEnd, type EndWatcher, WATCH_END, watchEnd } from "../core/close/end_watchers.ts";
import { ClosedError } from "../core/errors.ts";
import { checkFunction } from "../core/options/checks.ts";
import type { SyncFunction } from "../core/types.ts";
import { madeRecorder } from "../core/lease/made.ts";
import { checkSyncCloser, checkSyncFunction, closeLateArrival, refusePromise } from "./close_sync.ts";
import type { SyncCloseable } from "./closeable.ts";
import { Entries, type Entry, MAX_DEPTH } from "./entries.ts";
import type { Method } from "./web_objects.ts";

class SyncEntry implements Entry<SyncEntry> {
  prev: SyncEntry | undefined = undefined;
  next: SyncEntry | undefined = undefined;
  earlierWatcher: EndWatcher | undefined = undefined;
  list: Entries<SyncEntry> | undefined = undefined;
  readonly key: unknown;
  readonly #method: Method;
  isChild = false;

  constructor(key: unknown, method: Method) {
    this.key = key;
    this.#method = method;
  }

  get isHeld(): boolean {
    return this.list !== undefined;
  }

  leave(): void {
    this.list?.remove(this);
  }

  close(): void {
    refusePromise(this.key, this.#method.call(this.key));
  }
}

/**
 * Gathers cleanup as things are set up, and runs it newest first, without waiting. It is {@linkcode Scope} for `using`,
 * and for a class with a synchronous `dispose()`.
 *
 * @example
 * ```ts
 * import { listen, SyncScope } from "@leasehold/leasehold";
 *
 * class Clock {
 *   readonly #scope = new SyncScope();
 *
 *   constructor(events: EventTarget) {
 *     this.#scope.adopt(setInterval(() => console.log("tick"), 1000), clearInterval);
 *     this.#scope.use(listen(events, "reset", () => console.log("reset")));
 *   }
 *
 *   [Symbol.dispose](): void {
 *     this.#scope.close();
 *   }
 * }
 *
 * using clock = new Clock(new EventTarget());
 * ```
 */
export class SyncScope implements Disposable {
  #entries = new Entries<SyncEntry>();
  /** Made when somebody asks for the signal, for a child, or for a move. */
  #signal: LazySignal | undefined;
  #state: "open" | "closing" | "closed" = "open";
  #error: AggregateError | undefined;
  #depth = 0;
  /** Its place in the scope that made it with `child`. */
  #entryInParent: SyncEntry | undefined;
  #watchers: EndWatcher | undefined;

  /** Makes an empty scope. */
  constructor() {
    madeRecorder()?.(this, "SyncScope", () => this.closed ? undefined : this.#entries.keys());
  }

  /** Aborts when this scope, or one above it, starts to close. */
  get signal(): AbortSignal {
    if (!this.#signal) {
      this.#signal = new LazySignal();
      if (this.closed) this.#signal.abort(abortReason);
    }
    return this.#signal.signal;
  }

  /** Whether closing has started, or the contents were moved. */
  get closed(): boolean {
    return this.#state !== "open";
  }

  /**
   * Returns `resource`, and closes it when the scope closes. If the scope is already closed, this closes the resource
   * and throws `ClosedError`, as `adopt` and `defer` do.
   *
   * @param resource What to close. `null` and `undefined` add nothing.
   * @throws {NotCloseableError} If `resource` has no known way to close, or only an asynchronous one. It is left open.
   */
  use<T extends SyncCloseable | null | undefined>(resource: T): T {
    if (resource === null || resource === undefined) this.#assertOpen("add to");
    else watchEnd(resource, this.#add(resource, checkSyncCloser(resource)));
    return resource;
  }

  /**
   * Calls `close(value)` when the scope closes, and returns `value`.
   *
   * @throws {NotCloseableError} If `close` is an async function.
   * @throws {ClosedError} If the scope is already closed. `close` is still called.
   */
  adopt<T, Then = undefined>(value: T, close: SyncFunction<[value: T], Then>): T {
    checkSyncFunction(checkFunction("adopt", "close", close));
    this.#add(value, () => close(value));
    return value;
  }

  /**
   * Calls `fn` when the scope closes.
   *
   * @throws {NotCloseableError} If `fn` is an async function.
   * @throws {ClosedError} If the scope is already closed. `fn` is still called.
   */
  defer<Then = undefined>(fn: SyncFunction<[], Then>): void {
    checkSyncFunction(checkFunction("defer", "fn", fn));
    this.#add(fn, () => fn());
  }

  /**
   * A scope that closes with this one, or earlier, and is then forgotten by it.
   *
   * @throws {RangeError} If it would have more than 1,000 scopes above it.
   */
  child(): SyncScope {
    this.#assertOpen("add to");
    if (this.#depth >= MAX_DEPTH) throw new RangeError(`Cannot nest a SyncScope more than ${MAX_DEPTH} deep`);
    const child = new SyncScope();
    child.#depth = this.#depth + 1;
    child.#entryInParent = this.#add(child, child.close as Method);
    child.#entryInParent.isChild = true;
    this.#signal ??= new LazySignal();
    child.#signal = new LazySignal();
    if (this.#signal.aborted) child.#abort();
    return child;
  }

  /**
   * Moves everything, and `signal`, to a new scope that the caller owns: it has no parent. This scope ends up closed,
   * having run nothing.
   */
  move(): SyncScope {
    this.#assertOpen("move");
    const heir = new SyncScope();
    this.#signal ??= new LazySignal();
    heir.#signal = this.#signal;
    heir.#entries = this.#entries;
    this.#entries = new Entries();
    this.#finish();
    return heir;
  }

  /**
   * Closes one entry now, and takes it out. It is out even if its close throws.
   *
   * @param resource What was given to `use`, the value of `adopt`, the function of `defer`, or a child.
   * @returns Whether the scope held it.
   */
  delete(resource: unknown): boolean {
    const entry = this.#entries.find(resource);
    entry?.leave();
    entry?.close();
    return entry !== undefined;
  }

  /**
   * Takes one entry out without closing it, so that the caller owns it.
   *
   * @param resource What was given to `use`, the value of `adopt`, the function of `defer`, or a child.
   * @returns Whether the scope held it.
   */
  hijack(resource: unknown): boolean {
    const entry = this.#entries.find(resource);
    entry?.leave();
    return entry !== undefined;
  }

  /**
   * Closes what the scope holds, newest first, and stays open. What a step adds meanwhile is kept.
   *
   * @throws {AggregateError} If any step failed, after all have run.
   */
  clear(): void {
    if (this.closed) return;
    const failures: Failure[] = [];
    for (const entry of this.#entries.toArray().reverse()) {
      // An earlier step may have taken it out, or moved it to another scope.
      if (entry.list === this.#entries) closeEntry(entry, failures);
    }
    if (failures.length > 0) throw aggregate("clear scope cleanly", failures);
  }

  /**
   * Runs every step, newest first. A later call has the same outcome, and a call from one of the steps does nothing.
   *
   * @throws {AggregateError} If any step failed, after all have run.
   */
  close(): void {
    if (this.#state === "open") {
      this.#state = "closing";
      this.#abort();
      const failures: Failure[] = [];
      while (this.#entries.newest) closeEntry(this.#entries.newest, failures);
      if (failures.length > 0) this.#error = aggregate("close scope cleanly", failures);
      this.#finish();
    }
    if (this.#error) throw this.#error;
  }

  /** The same as `close()`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @ignore */
  [WATCH_END](watcher: EndWatcher): void {
    if (this.#state !== "closed") this.#watchers = addWatcher(this.#watchers, watcher);
    else if (!this.#error) watcher.leave();
  }

  #assertOpen(verb: string): void {
    if (this.closed) throw new ClosedError(`Cannot ${verb} scope: it is closed`);
  }

  #add(key: unknown, method: Method): SyncEntry {
    const entry = new SyncEntry(key, method);
    if (this.closed) throw closeLateArrival("add to scope", () => entry.close());
    this.#entries.add(entry);
    return entry;
  }

  #abort(): void {
    if (!this.#signal || this.#signal.aborted) return;
    this.#signal.abort(abortReason);
    for (const entry of this.#entries.toArray()) {
      // A listener of a signal may have taken the child out, or moved its contents and its signal away.
      const child = entry.isChild && entry.isHeld ? entry.key as SyncScope : undefined;
      if (child) child.#abort();
    }
  }

  #finish(): void {
    this.#state = "closed";
    this.#entryInParent?.leave();
    if (!this.#error) announceEnd(this.#watchers);
  }
}

function closeEntry(entry: SyncEntry, failures: Failure[]): void {
  entry.leave();
  try {
    entry.close();
  } catch (error) {
    failures.push({ error });
  }
}

function abortReason(): ClosedError {
  return markCancellation(new ClosedError("Cannot go on: scope is closed"));
}
