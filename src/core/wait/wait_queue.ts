import { onAbort } from "../abort/abort.ts";
import { needsTimerPerDeadline, now } from "../time/clock.ts";
import { type ClockReading, readClock } from "../time/clock_reading.ts";
import type { Trace } from "../lease/leaks.ts";
import { List } from "../list.ts";
import { type Rank, Ranking } from "./ranking.ts";
import { Alarm, type Cancel, startTimer } from "../time/timer.ts";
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
  deadline?: Deadline<T, D>;
  /** Its index in `#byIndex`, in a queue of random order. */
  index?: number;
  /** Set if it has a priority other than 0. */
  rank?: Rank<Waiter<T, D>>;
}

interface Deadline<T, D> {
  prev: Deadline<T, D> | undefined;
  next: Deadline<T, D> | undefined;
  readonly waiter: Waiter<T, D>;
  readonly timeout: number;
  /** Set if it has a timer of its own, and so is not in the shared list. */
  stop: Cancel | undefined;
}

function dueAt<T, D>({ waiter, timeout }: Deadline<T, D>): number {
  return waiter.since!.time + timeout;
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
 */
export class WaitQueue<T, D = undefined> {
  readonly #owner: QueueOwner<T, D>;
  /** Those of priority 0, in order of arrival. */
  readonly #waiters = new List<Waiter<T, D>>();
  /** The others, if there have been any. */
  #ranking: Ranking<Waiter<T, D>> | undefined;
  #size = 0;
  // Equal timeouts give deadlines in arrival order, so one timer serves them all.
  readonly #deadlines = new List<Deadline<T, D>>();
  /** The waiters again, in a queue of random order, to be drawn in O(1). */
  readonly #byIndex: Waiter<T, D>[] | undefined;
  #alarm: Alarm | undefined;

  constructor(owner: QueueOwner<T, D>) {
    this.#owner = owner;
    this.#byIndex = owner.order === "random" ? [] : undefined;
  }

  get size(): number {
    return this.#size;
  }

  /** How many are behind all those of priority 0. */
  get outranked(): number {
    return this.#ranking?.negative ?? 0;
  }

  /** Whether a newcomer with these options has a higher priority than every waiter. */
  isOutrankedBy(options: PriorityOptions | undefined): boolean {
    if (!this.#owner.prioritized) return false;
    const priority = options?.priority ?? 0;
    if (this.#waiters.size > 0 && priority <= 0) return false;
    return priority > (this.#ranking?.first?.priority ?? -Infinity);
  }

  has(waiter: Waiter<T, D>): boolean {
    return this.#waiters.has(waiter) || (waiter.rank !== undefined && waiter.rank.index >= 0);
  }

  /** The waiter to serve next, in the owner's order. */
  next(): Waiter<T, D> | undefined {
    const byIndex = this.#byIndex;
    if (byIndex === undefined) return this.#owner.order === "lifo" ? this.peekNewest() : this.peek();
    while (true) {
      const waiter = byIndex[Math.floor(Math.random() * byIndex.length)];
      if (waiter === undefined || !this.dropIfAborted(waiter)) return waiter;
    }
  }

  /** The first waiter by priority and arrival. */
  peek(): Waiter<T, D> | undefined {
    while (true) {
      let waiter = this.#waiters.first;
      const ranked = this.#ranking?.first;
      if (ranked !== undefined && (ranked.priority > 0 || waiter === undefined)) waiter = ranked.item;
      if (waiter === undefined || !this.dropIfAborted(waiter)) return waiter;
    }
  }

  /** The waiter of priority 0 who came last. */
  peekNewest(): Waiter<T, D> | undefined {
    while (true) {
      const waiter = this.#waiters.last;
      if (waiter === undefined || !this.dropIfAborted(waiter)) return waiter;
    }
  }

  /** An earlier listener of the same abort may free capacity before ours has run. */
  dropIfAborted(waiter: Waiter<T, D>): boolean {
    if (waiter.signal === undefined || !waiter.signal.aborted) return false;
    this.#remove(waiter, "aborted");
    waiter.reject(waiter.signal.reason);
    return true;
  }

  toArray(): Waiter<T, D>[] {
    return this.#waiters.toArray().concat(this.#ranking?.items() ?? []);
  }

  /** Joins the queue. The caller's `options` are already checked. */
  wait(
    options: AcquireOptions & PriorityOptions | undefined,
    data: D,
    { trace, defaultTimeout = Infinity, wakeOwner = true }: WaitTerms = {},
  ): Promise<T> {
    let resolve!: Waiter<T, D>["resolve"], reject!: (error: unknown) => void;
    const promise = new Promise<T>((yes, no) => {
      resolve = yes;
      reject = no;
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
      index: 0,
    };
    this.#add(waiter, this.#owner.prioritized ? options?.priority : 0);
    if (wakeOwner) this.#owner.wake?.(waiter);
    // One who was served on the spot never pays for a timer or a listener.
    if (!this.has(waiter)) return promise;
    const timeout = options?.timeout ?? defaultTimeout;
    if (timeout !== Infinity) this.#time(waiter, timeout);
    else if (this.#owner.clocked) waiter.since = readClock(this.size);
    if (waiter.signal !== undefined && this.has(waiter)) this.#listen(waiter);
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

  #add(waiter: Waiter<T, D>, priority = 0): void {
    this.#size++;
    if (priority === 0) this.#waiters.push(waiter);
    else waiter.rank = (this.#ranking ??= new Ranking()).add(waiter, priority);
    if (this.#byIndex !== undefined) waiter.index = this.#byIndex.push(waiter) - 1;
  }

  #listen(waiter: Waiter<T, D>): void {
    waiter.unsubscribe = onAbort(waiter.signal, () => {
      this.dropIfAborted(waiter);
      this.#owner.wake?.();
    });
  }

  #time(waiter: Waiter<T, D>, timeout: number): void {
    if (timeout === 0) return this.#expire(waiter, 0);
    waiter.since = readClock(this.size);
    const deadline: Deadline<T, D> = { prev: undefined, next: undefined, waiter, timeout, stop: undefined };
    waiter.deadline = deadline;
    const last = this.#deadlines.last;
    const outOfTurn = last !== undefined && last.timeout > timeout && dueAt(last) > dueAt(deadline);
    if (outOfTurn || needsTimerPerDeadline()) return this.#timeAlone(deadline);
    this.#deadlines.push(deadline);
    if (last === undefined) (this.#alarm ??= Alarm.foreground(this.#ring.bind(this))).ringBy(dueAt(deadline));
  }

  #timeAlone(deadline: Deadline<T, D>): void {
    deadline.stop = startTimer(deadline.timeout, () => this.#expire(deadline.waiter, deadline.timeout));
  }

  #ring(): void {
    const time = now();
    for (let first = this.#deadlines.first; first !== undefined; first = this.#deadlines.first) {
      const at = dueAt(first);
      if (at > time) return this.#alarm!.ringBy(at);
      this.#expire(first.waiter, first.timeout);
    }
  }

  #expire(waiter: Waiter<T, D>, timeout: number): void {
    this.#remove(waiter, "expired");
    waiter.reject(this.#owner.expired(timeout, waiter.data));
    this.#owner.wake?.();
  }

  #remove(waiter: Waiter<T, D>, outcome: Outcome): void {
    this.#size--;
    if (waiter.rank === undefined) this.#waiters.remove(waiter);
    else this.#ranking!.remove(waiter.rank);
    const moved = this.#byIndex?.pop();
    if (moved !== undefined && moved !== waiter) this.#byIndex![moved.index = waiter.index!] = moved;
    waiter.unsubscribe?.();
    if (waiter.deadline !== undefined) this.#untime(waiter.deadline);
    this.#owner.left?.(waiter, outcome);
  }

  #untime(deadline: Deadline<T, D>): void {
    if (deadline.stop !== undefined) return deadline.stop();
    this.#deadlines.remove(deadline);
    if (this.#deadlines.size === 0) this.#alarm!.clear();
  }
}
