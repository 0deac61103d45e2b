import { onAbort } from "../core/abort/abort.ts";
import { isAbortEcho, markCancellation } from "../core/abort/cancellation.ts";
import { type Eventually, notify, type OnError, report, settle } from "../core/callbacks.ts";
import { badOption } from "../core/options/checks.ts";
import { dropResult } from "../core/lease/dropped.ts";
import { ClosedError } from "../core/errors.ts";
import { type Linked, List } from "../core/list.ts";
import { type ItemSource, openSource } from "./item_source.ts";

interface Settings<R> {
  limit: number;
  ordered: boolean;
  signal: AbortSignal | undefined;
  onError: OnError;
  onLate: ((value: R) => unknown) | undefined;
}

/** The place of one item's result in the output. */
interface Slot<R> extends Linked<Slot<R>> {
  ready: boolean;
  value: R | undefined;
}

/** One run of `concurrentMap`: it reads items, makes the calls, and keeps their results until the loop takes them. */
export class Mapping<T, R> {
  readonly #items: Iterable<T> | AsyncIterable<T>;
  readonly #fn: (item: T, signal: AbortSignal) => Eventually<R>;
  readonly #settings: Settings<R>;
  readonly #controller = new AbortController();
  /** In the order in which they are to be given out. */
  readonly #slots = new List<Slot<R>>();
  #sourceState: "idle" | "reading" | "done" = "idle";
  /** Opened by the loop's first `next`. */
  #source!: ItemSource<T>;
  #runningCalls = 0;
  /** Items that have been read, and whose results have not been given out. */
  #readAhead = 0;
  /** Dropped results that are still being closed. */
  #closingResults = 0;
  /** Keeps a source and calls that answer at once from recursing through `#fill`. */
  #filling = false;
  #stopped = false;
  /** The first failure, until the loop has been told. */
  #failure: { error: unknown } | undefined;
  #resumeLoop: (() => void) | undefined;

  constructor(
    items: Iterable<T> | AsyncIterable<T>,
    fn: (item: T, signal: AbortSignal) => Eventually<R>,
    settings: Settings<R>,
  ) {
    this.#items = items;
    this.#fn = fn;
    this.#settings = settings;
  }

  async *results(): AsyncGenerator<R> {
    if (this.#stopped) return await this.#closeUnopened();
    this.#source = openSource(this.#items);
    const unsubscribe = onAbort(this.#settings.signal, (reason) => this.#onAbort(reason));
    try {
      this.#fill();
      while (!this.#stopped && (this.#sourceState !== "done" || this.#readAhead > 0)) {
        if (this.#slots.first?.ready) yield this.#takeFirst();
        else await this.#nextChange();
      }
      // What was finished before a failure is still given out.
      while (this.#slots.first?.ready) yield this.#takeFirst();
      if (this.#stopped) this.#throwCauseOfStop();
    } finally {
      unsubscribe();
      await this.#finish();
    }
  }

  /** The loop wants no more results. */
  leave(): void {
    if (this.#runningCalls === 0 && this.#sourceState === "done") return;
    this.#stop(new ClosedError("Cannot go on: the loop over the results has ended"));
  }

  #takeFirst(): R {
    const slot = this.#slots.first!;
    this.#slots.remove(slot);
    this.#readAhead--;
    this.#fill();
    return slot.value as R;
  }

  /** Reads items and starts their calls, for as long as there is room. */
  #fill(): void {
    if (this.#filling) return;
    this.#filling = true;
    while (this.#mayRead()) {
      this.#sourceState = "reading";
      settle(() => this.#source.next(), (next) => this.#onItem(next), (error) => this.#onSourceError(error));
    }
    this.#filling = false;
  }

  #mayRead(): boolean {
    const { limit } = this.#settings;
    return !this.#stopped && this.#sourceState === "idle" && this.#runningCalls < limit && this.#readAhead < 2 * limit;
  }

  #onItem(next: IteratorResult<T>): void {
    if (typeof next !== "object" || next === null) {
      this.#onSourceError(badOption("map concurrently", "next()", "an iterator result", next));
    } else if (next.done) {
      this.#sourceState = "done";
      this.#wakeLoop();
    } else if (this.#stopped) {
      this.#sourceState = "idle";
      // No call will get this item. It is no result, so it is not for `onLate`.
      dropResult(next.value, this.#settings.onError);
    } else {
      this.#sourceState = "idle";
      this.#startCall(next.value);
      this.#fill();
    }
  }

  #onSourceError(error: unknown): void {
    this.#sourceState = "done";
    this.#recordFailure(error);
  }

  #startCall(item: T): void {
    const slot: Slot<R> = { prev: undefined, next: undefined, ready: false, value: undefined };
    const fn = this.#fn;
    this.#runningCalls++;
    this.#readAhead++;
    if (this.#settings.ordered) this.#slots.push(slot);
    settle(
      () => fn(item, this.#controller.signal),
      (value) => this.#onResult(slot, value),
      (error) => this.#onCallError(error),
    );
  }

  #onResult(slot: Slot<R>, value: R): void {
    if (this.#stopped) {
      this.#drop(value);
    } else {
      slot.ready = true;
      slot.value = value;
      if (!this.#settings.ordered) this.#slots.push(slot);
    }
    this.#afterCall();
  }

  #onCallError(error: unknown): void {
    this.#recordFailure(error);
    this.#afterCall();
  }

  #afterCall(): void {
    this.#runningCalls--;
    this.#fill();
    if (this.#stopped || this.#slots.first?.ready) this.#wakeLoop();
  }

  #recordFailure(error: unknown): void {
    if (!this.#stopped) {
      this.#failure = { error };
      this.#stop(new ClosedError("Cannot go on: another item has failed", { cause: error }));
    } else if (!isAbortEcho(error, this.#controller.signal.reason)) {
      report(this.#settings.onError, error);
    }
  }

  #onAbort(reason: unknown): void {
    this.#stop(reason);
    // At once, since the body of the loop may be waiting for one of these leases.
    this.#dropUntaken();
  }

  #stop(reason: unknown): void {
    this.#stopped = true;
    this.#controller.abort(markCancellation(reason));
    this.#wakeLoop();
  }

  /** Returns if the cause was only that the loop has left. */
  #throwCauseOfStop(): void {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
    this.#settings.signal?.throwIfAborted();
  }

  async #finish(): Promise<void> {
    this.leave();
    // Before the wait, since a running call may be waiting for one of these leases.
    this.#dropUntaken();
    while (this.#runningCalls > 0 || this.#closingResults > 0) await this.#nextChange();
    if (this.#failure) report(this.#settings.onError, this.#failure.error);
    await this.#closeSource();
  }

  #dropUntaken(): void {
    while (this.#slots.first) {
      const slot = this.#slots.first;
      this.#slots.remove(slot);
      if (slot.ready) this.#drop(slot.value as R);
    }
  }

  #drop(value: R): void {
    const closing = dropResult(value, this.#settings.onError, this.#settings.onLate);
    if (!closing) return;
    this.#closingResults++;
    closing.then(() => {
      this.#closingResults--;
      this.#wakeLoop();
    });
  }

  /** For a loop that has left before its first `next`. It never rejects. */
  async #closeUnopened(): Promise<void> {
    try {
      await openSource(this.#items).return?.();
    } catch (error) {
      report(this.#settings.onError, error);
    }
  }

  async #closeSource(): Promise<void> {
    const { onError } = this.#settings;
    if (this.#sourceState === "done") return;
    // A generator that is in the middle of a read closes only after that, which may be never.
    if (this.#sourceState === "reading") return notify(onError, () => this.#source.return?.());
    try {
      await this.#source.return?.();
    } catch (error) {
      report(onError, error);
    }
  }

  #nextChange(): Promise<void> {
    return new Promise((resolve) => {
      this.#resumeLoop = resolve;
    });
  }

  #wakeLoop(): void {
    this.#resumeLoop?.();
    // Node looks into each call of `resolve` after the first, which would double an item's time.
    this.#resumeLoop = undefined;
  }
}
