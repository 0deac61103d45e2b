import { ask, type Eventually, settle } from "../../core/callbacks.ts";
import type { Drain } from "../../core/close/drain.ts";
import { checkCount } from "../../core/options/checks.ts";
import type { HookFailure, Hooks } from "../hooks.ts";
import type { DestroyReason, PoolStats } from "../types.ts";
import type { Config } from "./config.ts";
import { hasFreeSlot, isBelowMinimum } from "./demand.ts";
import type { Inventory } from "./inventory.ts";
import { RefillBackoff } from "./refill_backoff.ts";
import { Resource } from "./resource.ts";
import type { SlotSource, Vacate } from "./slot_source.ts";

export type Factory<T> = (signal: AbortSignal) => Eventually<T>;

interface CreatorOwner<T> {
  readonly drain: Drain;
  readonly factory: Factory<T>;
  readonly inventory: Inventory<T>;
  readonly hooks: Hooks<T>;
  readonly slots: SlotSource;
  config(): Config<T>;
  stats(): PoolStats;
  /** How many callers wait for a lease. */
  waiting(): number;
  /** Whether anybody waits, for a lease or for `warm`. */
  isAwaited(): boolean;
  /** A create has begun, or a pause has ended. */
  changed(): void;
  created(resource: Resource<T>): void;
  /** Rejects those who were waiting for a create that has failed. */
  rejectWaiting(error: unknown): "rejected" | "nobody waits";
  retire(resource: Resource<T>, reason: DestroyReason): void;
  freeSlot(generation: number): void;
}

/** Makes a pool's resources, and paces the creates that nobody is waiting for. It knows no caller. */
export class Creator<T> {
  readonly #owner: CreatorOwner<T>;
  readonly #backoff: RefillBackoff;
  /** Unset for a key that was removed, until it is asked for again. */
  #keepsMinimum = true;

  constructor(owner: CreatorOwner<T>) {
    this.#owner = owner;
    this.#backoff = new RefillBackoff(() => owner.changed());
  }

  /** Whether a create could start without taking anything from another key. */
  get hasRoom(): boolean {
    const { inventory, slots } = this.#owner;
    return hasFreeSlot(inventory, this.#owner.config()) && slots.hasRoom();
  }

  /** Takes a slot and fills it. In a slot of another key's, the create waits for `vacate`. */
  start(vacate?: Vacate): void {
    const generation = this.#owner.inventory.beginCreate();
    this.#owner.slots.taken();
    if (vacate) vacate(() => this.#create(generation));
    else this.#create(generation);
    this.#owner.changed();
  }

  /** Starts a create for a caller who has nothing on its way, if a slot can be had, and any more that `warmUp` wants. */
  startForCaller(): void {
    const slot = this.#owner.slots.claim();
    if (!slot) return;
    this.start(slot.vacate);
    const extra = this.#askWarmUp();
    for (let started = 0; started < extra && !this.#backoff.isFailing && this.hasRoom; started++) this.start();
  }

  /** Starts the creates that `min` and `minIdle` call for. */
  refill(): void {
    while (this.#needsRefill() && this.#backoff.allows(this.#owner.inventory.creating) && this.hasRoom) this.start();
  }

  stopRefilling(): void {
    this.#keepsMinimum = false;
    this.#backoff.reset();
  }

  resumeRefilling(): void {
    this.#keepsMinimum = true;
  }

  /** An idle resource was invalidated. If that goes on happening to new ones, refills slow down. */
  diedIdle(resource: Resource<T>): void {
    const { max } = this.#owner.config();
    this.#backoff.diedIdle(resource, max < Infinity ? max : this.#owner.inventory.peak);
  }

  /** Retires a new resource that is unfit. That counts as a failed create, or the pool would spin on making more. */
  discard(resource: Resource<T>, failure: HookFailure): void {
    this.#fail(this.#owner.hooks.unfitError(failure), resource.generation);
    this.#owner.retire(resource, failure.reason);
  }

  #needsRefill(): boolean {
    const owner = this.#owner;
    return this.#keepsMinimum && isBelowMinimum(owner.inventory, owner.config(), owner.waiting());
  }

  #askWarmUp(): number {
    const owner = this.#owner;
    const { given, maxIdle } = owner.config();
    if (!given.warmUp || this.#backoff.isFailing) return 0;
    const question = () => checkCount("warm up", "warmUp()", Math.ceil(given.warmUp!(owner.stats())), 0);
    return Math.min(ask(owner.drain.onError, "warmUp", question, { fallback: 0 }), maxIdle);
  }

  #create(generation: number): void {
    settle(() => this.#callFactory(), (value) => this.#admit(new Resource(value, generation)), (error) => {
      this.#owner.inventory.endCreate(generation);
      this.#fail(error, generation);
      this.#owner.freeSlot(generation);
    });
  }

  #callFactory(): Eventually<T> {
    const { drain, hooks, factory } = this.#owner;
    drain.signal.throwIfAborted();
    const retry = this.#owner.config().given.createRetry;
    if (!retry) return hooks.create(factory);
    // Only while somebody waits: refills have their own pauses, which let the process exit.
    const isRetriable = (error: unknown) => this.#owner.isAwaited() && (retry.isRetriable?.(error) ?? true);
    return hooks.createWithRetry(factory, { ...retry, isRetriable }, this.#owner.config().steps.created);
  }

  #admit(resource: Resource<T>): void {
    const { drain, hooks, inventory } = this.#owner;
    const { given, steps } = this.#owner.config();
    // With `createRetry`, the hooks were part of the attempt.
    const remaining = drain.closed || given.createRetry ? [] : steps.created;
    hooks.run(resource.value, 0, remaining, (hookFailure) => {
      inventory.endCreate(resource.generation, resource);
      const failure = hookFailure ?? resource.invalidation;
      if (failure) return this.discard(resource, failure);
      this.#backoff.reset();
      hooks.lastError = undefined;
      this.#owner.created(resource);
    });
  }

  #fail(error: unknown, generation: number): void {
    const { drain, hooks, inventory } = this.#owner;
    // What failed before a clear, as with the server before a failover, is nothing to today's callers.
    if (generation !== inventory.generation) return hooks.report(error);
    const outcome = this.#owner.rejectWaiting(error);
    if (!drain.closed) this.#backoff.failed(error);
    if (outcome === "nobody waits") hooks.report(error);
  }
}
