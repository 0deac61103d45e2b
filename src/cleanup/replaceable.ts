import { addWatcher, announceEnd, type EndWatcher, WATCH_END } from "../core/close/end_watchers.ts";
import { ClosedError } from "../core/errors.ts";
import { madeRecorder } from "../core/lease/made.ts";
import { checkSyncCloser, closeLateArrival, closeSync } from "./close_sync.ts";
import type { SyncCloseable } from "./closeable.ts";

/**
 * Holds at most one resource, such as the current subscription, and closes it when another takes its place.
 *
 * @example
 * ```ts
 * import { listen, Replaceable } from "@leasehold/leasehold";
 *
 * using subscription = new Replaceable();
 *
 * function follow(room: EventTarget): void {
 *   subscription.set(listen(room, "message", () => console.log("a message")));
 * }
 *
 * follow(new EventTarget());
 * follow(new EventTarget()); // The first room is no longer listened to.
 * ```
 */
export class Replaceable<T extends SyncCloseable = SyncCloseable> implements Disposable {
  #value: T | undefined;
  #state: "open" | "closing" | "closed" = "open";
  #failure: { error: unknown } | undefined;
  #watchers: EndWatcher | undefined;

  /** Makes an empty one. */
  constructor() {
    madeRecorder()?.(this, "Replaceable", () => this.closed ? undefined : [this.#value]);
  }

  /** The resource that it holds, if any. */
  get value(): T | undefined {
    return this.#value;
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#state !== "open";
  }

  /**
   * Holds `resource`, closes the one before unless it is the same, and returns `resource`. If that close throws, the new
   * one is kept and the error is thrown.
   *
   * @param resource What to hold. `undefined` and `null` leave it empty.
   * @throws {NotCloseableError} If `resource` has no known way to close, or only an asynchronous one. Nothing changes.
   * @throws {ClosedError} If this is already closed. `resource` is closed too.
   */
  set<R extends T | null | undefined>(resource: R): R {
    const next: T | undefined = resource ?? undefined;
    if (next !== undefined) checkSyncCloser(next);
    if (this.closed) {
      if (next === undefined) throw new ClosedError("Cannot set a Replaceable: it is closed");
      throw closeLateArrival("set a Replaceable", () => closeSync(next));
    }
    this.#replace(next);
    return resource;
  }

  /** Closes the resource that it holds, and throws its error if that fails. A later call has the same outcome. */
  close(): void {
    if (this.#state === "open") {
      this.#state = "closing";
      try {
        this.#replace(undefined);
      } catch (error) {
        this.#failure = { error };
      }
      this.#state = "closed";
      if (!this.#failure) announceEnd(this.#watchers);
    }
    if (this.#failure) throw this.#failure.error;
  }

  /** The same as `close()`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @ignore */
  [WATCH_END](watcher: EndWatcher): void {
    if (this.#state !== "closed") this.#watchers = addWatcher(this.#watchers, watcher);
    else if (!this.#failure) watcher.leave();
  }

  #replace(next: T | undefined): void {
    const previous = this.#value;
    // First, since the close may call back in here.
    this.#value = next;
    if (previous !== undefined && previous !== next) closeSync(previous);
  }
}
