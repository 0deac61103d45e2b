import { now, timersMayBeFake } from "../../core/time/clock.ts";
import { ClockReading } from "../../core/time/clock_reading.ts";
import { addWatcher, announceEnd, type EndWatcher, WATCH_END } from "../../core/close/end_watchers.ts";
import { GIVE_BACK } from "../../core/lease/dropped.ts";
import type { Trace } from "../../core/lease/leaks.ts";
import { releasedError } from "../../core/lease/loan.ts";
import type { HookFailure } from "../hooks.ts";
import type { DestroyReason, PoolLease } from "../types.ts";

/** What a pool knows about one of its resources. */
export class Resource<T> {
  prev: Resource<T> | undefined = undefined;
  next: Resource<T> | undefined = undefined;
  readonly value: T;
  /** How many times the pool had been cleared when its create began. */
  readonly generation: number;
  readonly createdAt: number = now();
  /** Whether time may jump between two statements, so that no reading of the clock can be put off. */
  readonly onFakeClock: boolean = timersMayBeFake();
  /** Its share of `maxLifetime`, so that resources born together do not retire together. */
  readonly lifeShare: number = 1 - 0.1 * Math.random();
  /** Unset while the clock has yet to be read for it. */
  lastUsed: ClockReading | undefined = new ClockReading(this.createdAt);
  /** How long it had gone unused when it last left the idle list. */
  idleFor = 0;
  useCount = 0;
  /** Once set, it is never lent again. */
  retireReason: DestroyReason | undefined = undefined;
  /** How the last loan ended, if not in the usual way. */
  ending: "unused" | "hijacked" | undefined = undefined;
  purpose: string | undefined = undefined;
  /** When its holder last showed life, if the pool watches for abandoned leases. */
  touchedAt = 0;

  constructor(value: T, generation: number) {
    this.value = value;
    this.generation = generation;
  }

  /** For the end of a hook: one that was invalidated meanwhile counts as having failed it. */
  get invalidation(): HookFailure | undefined {
    return this.retireReason === undefined ? undefined : { reason: this.retireReason };
  }

  get idleSince(): number {
    return this.lastUsed?.time ?? now();
  }
}

/** A pool's lease. It does not extend `Loan`, whose constructor makes an acquire take 10 to 30% longer on V8. */
export class ResourceLoan<T> implements PoolLease<T> {
  readonly #resource: Resource<T>;
  readonly #trace: Trace | undefined;
  /** Cleared when the loan ends. */
  #takeBack: ((resource: Resource<T>) => void) | undefined;
  #watchers: EndWatcher | undefined;
  readonly useCount: number;
  readonly idleFor: number;

  constructor(resource: Resource<T>, takeBack: (resource: Resource<T>) => void, trace: Trace | undefined) {
    this.#resource = resource;
    this.#trace = trace;
    this.#takeBack = takeBack;
    this.useCount = resource.useCount;
    this.idleFor = resource.idleFor;
    trace?.open(this);
  }

  get value(): T {
    if (this.released) throw releasedError();
    return this.#resource.value;
  }

  get released(): boolean {
    return this.#takeBack === undefined;
  }

  get age(): number {
    return now() - this.#resource.createdAt;
  }

  release(): void {
    const takeBack = this.#takeBack;
    if (takeBack === undefined) return;
    this.#takeBack = undefined;
    this.#trace?.close();
    if (this.#watchers !== undefined) {
      announceEnd(this.#watchers);
      this.#watchers = undefined;
    }
    takeBack(this.#resource);
  }

  destroy(): void {
    if (!this.released) this.#resource.retireReason ??= "broken";
    this.release();
  }

  hijack(): T {
    const { value } = this;
    this.#resource.ending = "hijacked";
    this.release();
    return value;
  }

  releaseUnused(): void {
    if (!this.released) this.#resource.ending = "unused";
    this.release();
  }

  touch(): void {
    if (!this.released) this.#resource.touchedAt = now();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  [GIVE_BACK](): void {
    this.release();
  }

  [WATCH_END](watcher: EndWatcher): void {
    if (this.released) watcher.leave();
    else this.#watchers = addWatcher(this.#watchers, watcher);
  }
}
