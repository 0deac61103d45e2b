import { onAbort } from "../abort/abort.ts";
import { type ClockReading, readClock } from "../time/clock_reading.ts";
import type { Trace } from "../lease/leaks.ts";
import { List } from "../list.ts";
import { type Deadline, Deadlines } from "./deadlines.ts";
import { type HeapEntry, PriorityHeap } from "./priority_heap.ts";
import type { Cancel } from "../time/timer.ts";
import type { AcquireOptions, PriorityOptions } from "../types.ts";

export interface Waiter<T, D> {
  prev: Waiter<T, D> | undefined;
  next: Waiter<T, D> | undefined;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
  /** Whatever the owner needs to serve it, such as a weight. */
  readonly data: D;
  readonly purpose?: string;
  readonly trace?: Trace;
  readonly signal?: AbortSignal;
  /** When it began to wait, if it has a timeout or the owner is `clocked`. */
  since?: ClockReading;
  unsubscribe?: Cancel;
  deadline?: Deadline<Waiter<T, D>>;
  /** Its index in `#lottery`, in a queue of random order. */
  lotteryIndex: number;
  /** Set if it has a priority other than 0. */
  heapEntry?: HeapEntry<Waiter<T, D>>;
}

/** What the owner adds to a caller's options. */
export interface WaitTerms {
  trace?: Trace;
  /** For a caller who gives no `timeout`. Default: none. */
  defaultTimeout?: number;
  /** An owner who knows that it cannot serve the caller now need not be woken. Default: true. */
  wakeOwner?: boolean;
}

export type Outcome = "granted" | "failed" | "aborted" | "expired";

export type Order = "fifo" | "lifo" | "random";

export interface QueueOwner<T, D> {
  /** Whom `next` picks. */
  readonly order?: Order;
  /** Whether a caller's `priority` counts. Only for the order `"fifo"`. */
  readonly prioritized?: boolean;
  /** Whether to note when each wait began, even one without a timeout. */
  readonly clocked?: boolean;
  /** Makes the error for a timeout. The waiter has already left. */
  expired(timeout: number, data: D): unknown;
  /** Serves whoever can be served. Called when a waiter gives up, or joins, and then with that waiter. */
  wake?(newcomer?: Waiter<T, D>): void;
  /** A waiter is out of the queue, for whatever reason. Must not call user code. */
  left?(waiter: Waiter<T, D>, outcome: Outcome): void;
}

/**
 * The queue behind every wait in the package. The owner decides who is served;
 * the queue sees to aborts and timeouts, and that nothing outlives a waiter.
 *
 * An earlier listener of a waiter's signal may free capacity before ours has run. So `next` and the `peek` methods
 * reject any aborted waiter that they meet, and never give one.
 */
export class WaitQueue<T, D = undefined> {
  readonly #owner: QueueOwner<T, D>;
  /** Those of priority 0, in order of arrival. */
  readonly #waiters = new List<Waiter<T, D>>();
  /** The others, if there have been any. */
  #heap: PriorityHeap<Waiter<T, D>> | undefined;
  #size = 0;
  /** The waiters again, in a queue of random order, to be drawn in O(1). */
  readonly #lottery: Waiter<T, D>[] | undefined;
  #deadlines: Deadlines<Waiter<T, D>> | undefined;

  constructor(owner: QueueOwner<T, D>) {
    this.#owner = owner;
    this.#lottery = owner.order === "random" ? [] : undefined;
  }

  get size(): number {
    return this.#size;
  }

  /** How many are behind all those of priority 0. */
  get outranked(): number {
    return this.#heap?.negativeCount ?? 0;
  }

  /** Whether a newcomer with these options has a higher priority than every waiter. */
  isOutrankedBy(options: PriorityOptions | undefined): boolean {
    if (!this.#owner.prioritized) return false;
    const priority = options?.priority ?? 0;
    if (this.#waiters.size > 0 && priority <= 0) return false;
    return priority > (this.#heap?.first?.priority ?? -Infinity);
  }

  has(waiter: Waiter<T, D>): boolean {
    return waiter.heapEntry === undefined ? this.#waiters.has(waiter) : this.#heap!.has(waiter.heapEntry);
  }

  /** The waiter to serve next, in the owner's order. */
  next(): Waiter<T, D> | undefined {
    if (this.#lottery !== undefined) return this.#draw(this.#lottery);
    return this.#owner.order === "lifo" ? this.peekNewest() : this.peek();
  }

  /** The first waiter by priority and arrival. */
  peek(): Waiter<T, D> | undefined {
    let waiter = this.#first();
    while (isAborted(waiter)) {
      this.#rejectAborted(waiter!);
      waiter = this.#first();
    }
    return waiter;
  }

  /** The waiter of priority 0 who came last. */
  peekNewest(): Waiter<T, D> | undefined {
    while (isAborted(this.#waiters.last)) this.#rejectAborted(this.#waiters.last!);
    return this.#waiters.last;
  }

  /** Rejects the waiter if its signal has aborted, and says whether it did. */
  dropIfAborted(waiter: Waiter<T, D>): boolean {
    if (!isAborted(waiter)) return false;
    this.#rejectAborted(waiter);
    return true;
  }

  toArray(): Waiter<T, D>[] {
    return this.#waiters.toArray().concat(this.#heap?.items() ?? []);
  }

  /** Joins the queue. The caller's `options` are already checked. */
  wait(
    options: AcquireOptions & PriorityOptions | undefined,
    data: D,
    { trace, defaultTimeout = Infinity, wakeOwner = true }: WaitTerms = {},
  ): Promise<T> {
    let resolve!: (value: T) => void;
    let reject!: (error: unknown) => void;
    const promise = new Promise<T>((resolvePromise, rejectPromise) => {
      resolve = resolvePromise;
      reject = rejectPromise;
    });
    const waiter: Waiter<T, D> = {
      prev: undefined,
      next: undefined,
      resolve,
      reject,
      data,
      purpose: options?.purpose,
      trace,
      signal: options?.signal,
      since: undefined,
      unsubscribe: undefined,
      deadline: undefined,
      lotteryIndex: 0,
    };
    this.#add(waiter, this.#owner.prioritized ? options?.priority : 0);
    if (wakeOwner) this.#owner.wake?.(waiter);
    // One who was served on the spot never pays for a timer or a listener.
    if (!this.has(waiter)) return promise;
    const timeout = options?.timeout ?? defaultTimeout;
    if (timeout === 0) {
      this.#expire(waiter, timeout);
      return promise;
    }
    if (timeout !== Infinity) this.#setDeadline(waiter, timeout);
    else if (this.#owner.clocked) waiter.since = readClock(this.size);
    if (waiter.signal !== undefined) this.#listen(waiter);
    return promise;
  }

  grant(waiter: Waiter<T, D>, value: T): void {
    this.#remove(waiter, "granted");
    waiter.resolve(value);
  }

  fail(waiter: Waiter<T, D>, error: unknown): void {
    this.#remove(waiter, "failed");
    waiter.reject(error);
  }

  grantAll(value: T): void {
    for (let waiter = this.peek(); waiter !== undefined; waiter = this.peek()) this.grant(waiter, value);
  }

  failAll(error: unknown): void {
    for (let waiter = this.peek(); waiter !== undefined; waiter = this.peek()) this.fail(waiter, error);
  }

  #first(): Waiter<T, D> | undefined {
    const oldest = this.#waiters.first;
    const highest = this.#heap?.first;
    if (highest === undefined) return oldest;
    return highest.priority > 0 || oldest === undefined ? highest.item : oldest;
  }

  #draw(lottery: Waiter<T, D>[]): Waiter<T, D> | undefined {
    while (true) {
      const waiter = lottery[Math.floor(Math.random() * lottery.length)];
      if (!isAborted(waiter)) return waiter;
      this.#rejectAborted(waiter!);
    }
  }

  #add(waiter: Waiter<T, D>, priority = 0): void {
    this.#size++;
    if (priority === 0) {
      this.#waiters.push(waiter);
    } else {
      this.#heap ??= new PriorityHeap();
      waiter.heapEntry = this.#heap.add(waiter, priority);
    }
    if (this.#lottery !== undefined) {
      waiter.lotteryIndex = this.#lottery.length;
      this.#lottery.push(waiter);
    }
  }

  #listen(waiter: Waiter<T, D>): void {
    waiter.unsubscribe = onAbort(waiter.signal, () => {
      this.dropIfAborted(waiter);
      this.#owner.wake?.();
    });
  }

  #setDeadline(waiter: Waiter<T, D>, timeout: number): void {
    waiter.since = readClock(this.size);
    this.#deadlines ??= new Deadlines(this.#expire.bind(this));
    waiter.deadline = this.#deadlines.add(waiter, waiter.since, timeout);
  }

  #rejectAborted(waiter: Waiter<T, D>): void {
    this.#remove(waiter, "aborted");
    waiter.reject(waiter.signal!.reason);
  }

  #expire(waiter: Waiter<T, D>, timeout: number): void {
    this.#remove(waiter, "expired");
    waiter.reject(this.#owner.expired(timeout, waiter.data));
    this.#owner.wake?.();
  }

  #remove(waiter: Waiter<T, D>, outcome: Outcome): void {
    this.#size--;
    if (waiter.heapEntry === undefined) this.#waiters.remove(waiter);
    else this.#heap!.remove(waiter.heapEntry);
    if (this.#lottery !== undefined) removeFromLottery(this.#lottery, waiter);
    waiter.unsubscribe?.();
    if (waiter.deadline !== undefined) this.#deadlines!.remove(waiter.deadline);
    this.#owner.left?.(waiter, outcome);
  }
}

// Spelled out, since with `?.` a wait in a crowd takes about a tenth longer on Bun.
function isAborted(waiter: { readonly signal?: AbortSignal } | undefined): boolean {
  return waiter !== undefined && waiter.signal !== undefined && waiter.signal.aborted;
}

/** The last waiter fills the gap, since their order does not matter. */
function removeFromLottery<T, D>(lottery: Waiter<T, D>[], waiter: Waiter<T, D>): void {
  const last = lottery.pop()!;
  if (last === waiter) return;
  last.lotteryIndex = waiter.lotteryIndex;
  lottery[last.lotteryIndex] = last;
}
