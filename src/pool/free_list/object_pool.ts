import { ask, isThenable, notify } from "../../core/callbacks.ts";
import {
  badOption,
  checkAtMost,
  checkCallbacks,
  checkCount,
  checkFunction,
  checkLimit,
  checkOwner,
} from "../../core/options/checks.ts";
import { ClosedError, QueueFullError } from "../../core/errors.ts";
import { traceCall } from "../../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../../core/lease/loan.ts";
import type { Lease, OwnerOptions } from "../../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../../core/options/unknown_options.ts";
import { checkSynchronous } from "../../core/options/synchronous.ts";
import { madeRecorder } from "../../core/lease/made.ts";
import { type FreeListStats, notOut, type SlotState } from "./free_list.ts";
import { Shrinker, type ShrinkOptions, type ShrinkPreset } from "./shrink.ts";

/** Options for {@linkcode ObjectPool}. Only `create` is required, and every callback is synchronous. */
export interface ObjectPoolOptions<T> extends OwnerOptions {
  /** Makes a new object. */
  create: () => T;
  /** Tidies an object that comes back. If it throws, that is reported and the object is dropped. */
  reset?: ((value: T) => unknown) | undefined;
  /** How many to make at the start. The pool never shrinks below this. Default: 0. */
  initial?: number | undefined;
  /** An object that comes back to this many idle ones is dropped. Default: no limit. */
  maxIdle?: number | undefined;
  /** The most in use at once. Past it, `get` and `lease` throw `QueueFullError`. Default: no limit. */
  max?: number | undefined;
  /** How many to make when none is idle, given how many exist. Default: 1. */
  grow?: ((size: number) => number) | undefined;
  /** Lets go of idle objects once use has stayed low. Default: never. */
  shrink?: ShrinkPreset | ShrinkOptions | undefined;
}

interface Slot<T> {
  readonly value: T;
  state: SlotState;
}

/** Stands for the result of a `reset` that failed. */
const RESET_FAILED = {};

/**
 * A synchronous free list for objects that are costly to make and need no closing.
 *
 * @example
 * ```ts
 * import { ObjectPool } from "@leasehold/leasehold";
 *
 * using grids = new ObjectPool({ create: () => new Float64Array(65_536), reset: (grid) => grid.fill(0) });
 * using grid = grids.lease();
 * grid.value[0] = 1;
 * ```
 */
export class ObjectPool<T extends object> implements Disposable {
  readonly #options: ObjectPoolOptions<T>;
  readonly #label: string;
  #closed = false;
  readonly #action: string;
  readonly #max: number;
  readonly #maxIdle: number;
  readonly #shrinker: Shrinker | undefined;
  readonly #idle: Slot<T>[] = [];
  // Weak, so that an object that is never put back is still collected.
  readonly #slots = new WeakMap<T, Slot<T>>();
  #inUse = 0;
  /** The most in use at once since the shrinker last looked. */
  #busiest = 0;
  #acquired = 0;
  #created = 0;

  /** Makes a pool, with its `initial` objects. */
  constructor(options: ObjectPoolOptions<T>) {
    const action = "create object pool";
    this.#label = checkOwner("object pool", options);
    const { initial = 0, maxIdle = Infinity, max = Infinity, shrink } = options;
    this.#options = options;
    checkFunction(action, "create", options.create);
    checkCallbacks(action, options, "reset", "grow");
    warnOfUnknown(action, options, [
      ...OWNER_OPTIONS,
      "create",
      "reset",
      "initial",
      "maxIdle",
      "max",
      "grow",
      "shrink",
    ]);
    this.#action = `get from ${this.#label}`;
    this.#max = checkLimit(action, "max", max, 1);
    this.#maxIdle = checkLimit(action, "maxIdle", maxIdle, 0);
    checkCount(action, "initial", initial, 0);
    checkAtMost(action, "initial", initial, "maxIdle", maxIdle);
    checkAtMost(action, "initial", initial, "max", max);
    this.#make(initial);
    this.#shrinker = shrink === undefined ? undefined : new Shrinker(action, shrink, {
      sample: () => {
        const busiest = this.#busiest;
        this.#busiest = this.#inUse;
        return { size: this.#size, busiest };
      },
      drop: (count) => {
        this.#idle.splice(0, Math.min(count, this.#size - initial));
      },
      canShrink: () => this.#size > initial,
    });
    madeRecorder()?.(this, this.#label, () => this.closed ? undefined : []);
  }

  /** Whether the pool has been closed. */
  get closed(): boolean {
    return this.#closed;
  }

  /**
   * Takes an idle object, or creates one. Give it back with `put`.
   *
   * @throws {QueueFullError} If `max` objects are already in use.
   * @throws {ClosedError} If the pool has been closed.
   */
  get(): T {
    return this.#take("out").value;
  }

  /**
   * Gives an object back for reuse.
   *
   * @throws {RangeError} If the object did not come from `get()`, or has already been put back.
   */
  put(value: T): void {
    const slot = this.#slots.get(value);
    if (slot?.state !== "out") throw notOut(this.#label, slot?.state);
    this.#takeBack(slot, undefined);
  }

  /**
   * Takes an object until the lease ends. This is safer than `get` and `put`: releasing a lease twice does nothing,
   * whereas a second `put` could take the object from its next holder.
   */
  lease(): Lease<T> {
    const slot = this.#take("leased");
    return new Loan(slot.value, slot, this.#takeBack, undefined, traceCall(this.#label, undefined));
  }

  /** The current counts, and totals. */
  stats(): FreeListStats {
    return {
      size: this.#size,
      idle: this.#idle.length,
      inUse: this.#inUse,
      acquired: this.#acquired,
      created: this.#created,
    };
  }

  /**
   * Drops the idle objects and stops shrinking. From then on `get` throws `ClosedError`, and `put` drops. It does not
   * wait for the objects that are in use, since they need no closing.
   */
  close(): void {
    this[Symbol.dispose]();
  }

  /** The same as `close()`. */
  [Symbol.dispose](): void {
    this.#closed = true;
    this.#shrinker?.stop();
    this.#idle.length = 0;
  }

  get #size(): number {
    return this.#idle.length + this.#inUse;
  }

  #take(state: "out" | "leased"): Slot<T> {
    if (this.#idle.length === 0 && this.#inUse < this.#max) this.#grow();
    this.#assertOpen();
    if (this.#inUse >= this.#max) throw new QueueFullError(`Cannot ${this.#action}: all ${this.#max} are in use`);
    const slot = this.#idle.pop()!;
    slot.state = state;
    this.#acquired++;
    this.#inUse++;
    if (this.#inUse > this.#busiest) this.#busiest = this.#inUse;
    return slot;
  }

  #grow(): void {
    this.#assertOpen();
    const size = this.#size;
    const growth = checkSynchronous(this.#action, "grow", this.#options.grow?.(size), this.#options.onError);
    const wanted = checkCount(this.#action, "grow()", Math.ceil(growth ?? 1), 0);
    // One goes to the caller, and the rest must fit among the idle.
    const room = Math.min(this.#max - size, this.#maxIdle + 1);
    this.#make(Math.max(1, Math.min(wanted, room)));
    if (!this.#closed) this.#shrinker?.start();
  }

  #make(count: number): void {
    for (let made = 0; made < count; made++) {
      const value = this.#options.create();
      // Nobody can wait for a promise, so its failure is reported.
      if (isThenable(value)) notify(this.#options.onError, () => value);
      if (Object(value) !== value || isThenable(value) || this.#slots.has(value)) {
        throw badOption(this.#action, "create()", "a new object, and no promise", value);
      }
      const slot: Slot<T> = { value, state: "idle" };
      this.#slots.set(value, slot);
      this.#idle.push(slot);
      this.#created++;
    }
  }

  readonly #takeBack: TakeBack<Slot<T>> = (slot) => {
    slot.state = "idle";
    const isReusable = this.#tryReset(slot.value);
    this.#inUse--;
    if (isReusable && this.#idle.length < this.#maxIdle && !this.#closed) this.#idle.push(slot);
  };

  #tryReset(value: T): boolean {
    if (this.#options.reset === undefined) return true;
    const result = ask(this.#options.onError, "reset", () => this.#options.reset!(value), { fallback: RESET_FAILED });
    return result !== RESET_FAILED;
  }

  #assertOpen(): void {
    if (this.#closed) throw new ClosedError(`Cannot ${this.#action}: it is closed`);
  }
}
