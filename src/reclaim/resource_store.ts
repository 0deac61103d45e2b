import { closeFully } from "../cleanup/close_fully.ts";
import { closeUnasked } from "../cleanup/close_unasked.ts";
import { type Closeable, closerOf } from "../cleanup/closeable.ts";
import { Scope } from "../cleanup/scope.ts";
import { isAbortEcho, markCancellation } from "../core/abort/cancellation.ts";
import { noop, notify, promised, report } from "../core/callbacks.ts";
import { beginWait, checkCallbacks, checkDuration, checkFunction, checkString } from "../core/options/checks.ts";
import { now } from "../core/time/clock.ts";
import { Drain } from "../core/close/drain.ts";
import { dropResult } from "../core/lease/dropped.ts";
import { AlreadyExistsError, NotFoundError } from "../core/errors.ts";
import { timeoutError } from "../core/abort/race.ts";
import { show } from "../core/text.ts";
import { type Cancel, startBackgroundTimer, startTimer } from "../core/time/timer.ts";
import type { OwnerOptions, WaitOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/options/unknown_options.ts";
import { WaitQueue } from "../core/wait/wait_queue.ts";
import { untracked } from "../core/lease/leaks.ts";

/** Options for {@linkcode ResourceStore}. */
export interface ResourceStoreOptions<T> extends OwnerOptions {
  /** Milliseconds that a value is kept unclaimed, and a name without one after its last use. Default: 60,000. */
  timeout?: number | undefined;
  /** Told when a value passes to a caller, by `take` or `claim`. */
  onClaim?: ((value: T, name: string) => unknown) | undefined;
}

/** What the `make` of {@linkcode ResourceStore.claim} is given. */
export interface MakeContext {
  /** Holds how to undo the work. It is closed if `make` fails or nobody claims the result, and otherwise never. */
  scope: Scope;
  /** Aborts when the name is deleted or the store closes, but not when a caller gives up. */
  signal: AbortSignal;
  /** Sets the name's stage, for as long as this `make` is wanted. */
  setStage: (stage: string) => void;
}

type Make<T> = (context: MakeContext) => T | PromiseLike<T>;

/** A value that nobody has claimed yet. */
interface Item<T> {
  value: T;
  cleanUp(): unknown;
  /** Called in place of `cleanUp` when the value passes to a caller. */
  disarm?(): void;
}

/** All that is known under one name. */
interface Slot<T> {
  readonly name: string;
  /** Those who claim wait with their `make`; those who watch, with nothing. */
  readonly queue: WaitQueue<T | undefined, Make<T> | undefined>;
  item?: Item<T>;
  stage?: string;
  /** The `make` whose result is wanted. */
  making?: AbortController;
  /** Makes and cleanups under way. The next `make` waits for them, as they may use the same files. */
  busy: number;
  /** How many in the queue have come with a `make`. */
  claimers: number;
  /** When the name expires. */
  due: number;
  stopTimer: Cancel;
}

/**
 * Keeps the result of slow work for a client who timed out and will retry, and
 * cleans it up if nobody comes.
 *
 * @example
 * ```ts
 * import { ResourceStore } from "@leasehold/leasehold";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * await using exports = new ResourceStore<string>();
 * const folder = await exports.claim("request 17", async ({ scope }) => {
 *   return scope.adopt(await mkdtemp(`${tmpdir()}/export-`), (path) => rm(path, { recursive: true }));
 * });
 * await rm(folder, { recursive: true }); // Once claimed, it is the caller's.
 * ```
 */
export class ResourceStore<T> implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #timeout: number;
  readonly #onClaim: ResourceStoreOptions<T>["onClaim"];
  readonly #slots = new Map<string, Slot<T>>();

  /** Makes an empty store. */
  constructor(options: ResourceStoreOptions<T> = {}) {
    this.#drain = new Drain("store", options, {
      stop: ({ refusal }) => {
        for (const slot of [...this.#slots.values()]) this.#discard(slot, refusal);
      },
      describe: () => `waiting for ${[...this.#slots.keys()].slice(0, 5).map(show).join(", ")}`,
    });
    checkCallbacks("create store", options, "onClaim");
    warnOfUnknown("create store", options, [...OWNER_OPTIONS, "timeout", "onClaim"]);
    this.#timeout = checkDuration("create store", "timeout", options.timeout ?? 60_000);
    this.#onClaim = options.onClaim;
  }

  /** Whether closing has started. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Keeps a value until it is taken. If this throws, the value is still the caller's to close.
   *
   * @param cleanup What to call or close if nobody takes the value. By default, the value itself is closed if it is a
   * closeable object.
   * @throws {AlreadyExistsError} If the name has a value, or its value is being made.
   * @throws {ClosedError} If it is closing or closed.
   */
  put(name: string, value: T, cleanup?: Closeable): void {
    const dispose = cleanup === undefined ? undefined : closerOf(cleanup);
    const cleanUp = () =>
      dispose
        ? closeFully(cleanup, dispose, { onError: this.#drain.onError })
        : closeUnasked(value, this.#drain, "cleanup");
    const slot = this.#open("put", name);
    if (slot.item || slot.making) {
      const state = slot.item ? "has a value" : "is being made";
      throw new AlreadyExistsError(`Cannot ${this.#action("put", name)}: the name ${state}`);
    }
    this.#deliver(slot, { value, cleanUp });
  }

  /** Takes the value out, if there is one. It is then the caller's, and is never cleaned up. */
  take(name: string): T | undefined {
    const slot = this.#find("take", name);
    return slot?.item ? this.#handOut(slot) : undefined;
  }

  /**
   * Resolves once the name has a value. Rejects with `NotFoundError` if the name is
   * deleted or expires first, and with the error of a `make` that fails.
   */
  watch(name: string, options?: WaitOptions): Promise<void> {
    return promised(() => {
      beginWait("watch", options);
      const slot = this.#open("watch", name);
      return slot.item ? undefined : slot.queue.wait(options, undefined) as Promise<void>;
    });
  }

  /**
   * Gets the value for a name. It takes a stored value if there is one, waits for a `make` that is under way, or else
   * starts `make`. A caller who gives up does not stop the work. All callers who are waiting when it ends get the same
   * value, or the same error.
   *
   * @param name Identifies the work. A retry must use the same name.
   * @param make Does the work, and adds the steps that undo it to its `scope`.
   * @returns The value, which is then the caller's to clean up.
   * @throws {TimeoutError} If the wait takes longer than `timeout`.
   * @throws {NotFoundError} If the name is deleted during the wait.
   * @throws {ClosedError} If it is closing or closed.
   */
  claim(name: string, make: (context: MakeContext) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return promised(() => {
      beginWait("claim", options);
      checkFunction("claim", "make", make);
      const slot = this.#open("claim", name);
      if (slot.item) return this.#handOut(slot);
      slot.claimers++;
      return slot.queue.wait(options, make) as Promise<T>;
    });
  }

  /** Notes how far the work has come, for a client who asks. */
  setStage(name: string, stage: string): void {
    checkString("set a stage", "stage", stage);
    const slot = this.#open("set the stage of", name);
    slot.stage = stage;
    this.#update(slot);
  }

  /** The name's last stage, or `"unknown"`. */
  stage(name: string): string {
    return this.#find("get the stage of", name)?.stage ?? "unknown";
  }

  /**
   * Rejects the name's waiters with `NotFoundError`, and cleans up its value. If the value is still being made, this
   * aborts the `make` without waiting for it to end.
   *
   * @returns Whether the name had a value or a `make`.
   */
  delete(name: string): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const slot = this.#find("delete", name);
      if (!slot) return resolve(false);
      const found = !!(slot.item || slot.making);
      this.#discard(
        slot,
        this.#gone(slot, "deleted"),
        (cleanUp) => promised(cleanUp).then(() => resolve(found), reject),
      );
    });
  }

  /** Rejects the waiters, aborts and awaits each `make`, and cleans up all that is unclaimed. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #action(verb: string, name: string): string {
    return `${verb} ${show(name)} in ${this.#drain.label}`;
  }

  #gone({ name }: Slot<T>, reason: "deleted" | "expired"): NotFoundError {
    return new NotFoundError(`Cannot ${this.#action("wait for", name)}: ${reason}`, { reason });
  }

  /** Why a `make` is called off. The waiters get an error of their own, since for them it is a failure. */
  #abortReason(slot: Slot<T>): unknown {
    return this.closed ? this.#drain.abortReason : markCancellation(this.#gone(slot, "deleted"));
  }

  #find(verb: string, name: string): Slot<T> | undefined {
    return this.#slots.get(checkString(`${verb} a name`, "name", name));
  }

  /** The name's slot, with its time renewed unless a value's time is running. */
  #open(verb: string, name: string): Slot<T> {
    const found = this.#find(verb, name);
    this.#drain.assertOpen(this.#action(verb, name));
    const slot = found ?? this.#add(name);
    if (!slot.item) slot.due = now() + this.#timeout;
    return slot;
  }

  #add(name: string): Slot<T> {
    const queue: Slot<T>["queue"] = new WaitQueue({
      expired: (timeout) => timeoutError(this.#action("get", name), timeout, `its stage is ${show(this.stage(name))}`),
      wake: () => this.#update(slot),
      left: ({ data: make }) => {
        if (make) slot.claimers--;
      },
    });
    const slot: Slot<T> = { name, queue, busy: 0, claimers: 0, due: 0, stopTimer: noop };
    this.#slots.set(name, slot);
    return slot;
  }

  #deliver(slot: Slot<T>, item: Item<T>): void {
    slot.item = item;
    slot.due = now() + this.#timeout;
    let claimed = false;
    for (let waiter = slot.queue.peek(); waiter; waiter = slot.queue.peek()) {
      const isClaimer = waiter.data !== undefined;
      slot.queue.grant(waiter, isClaimer ? item.value : undefined);
      if (isClaimer) claimed = true;
    }
    if (claimed) this.#handOut(slot);
    else this.#update(slot);
  }

  #handOut(slot: Slot<T>): T {
    const { value, disarm } = slot.item!;
    slot.item = undefined;
    slot.stage = undefined;
    disarm?.();
    this.#update(slot);
    notify(this.#drain.onError, () => this.#onClaim?.(value, slot.name));
    return value;
  }

  /** Empties a slot. `run` is for a caller who wants the outcome of the cleanup. */
  #discard(slot: Slot<T>, error: Error, run = (cleanUp: () => unknown) => cleanUp()): void {
    const { item, making } = slot;
    slot.item = undefined;
    slot.making = undefined;
    slot.stage = undefined;
    slot.queue.failAll(error);
    this.#occupy(slot, () => {
      making?.abort(this.#abortReason(slot));
      return run(item?.cleanUp ?? noop);
    });
  }

  /** Runs work that the name's next `make`, and a close, must wait for. */
  #occupy(slot: Slot<T>, work: () => unknown): void {
    slot.busy++;
    this.#update(slot);
    this.#drain.track(work, () => {
      slot.busy--;
      this.#update(slot);
    });
  }

  async #make(slot: Slot<T>, make: Make<T>): Promise<void> {
    const controller = new AbortController();
    slot.making = controller;
    const { signal } = controller;
    const scope = untracked(() => new Scope({ name: slot.name, onError: this.#drain.onError }));
    const isWanted = () => slot.making === controller;
    const setStage = (stage: string) => {
      if (isWanted()) this.setStage(slot.name, stage);
    };
    const disarm = () => {
      if (!scope.closed) untracked(() => scope.move());
    };
    this.#update(slot);
    try {
      const value = await make({ scope, signal, setStage });
      const cleanUp = () => this.#undo(value, scope);
      if (!isWanted()) return cleanUp();
      slot.making = undefined;
      this.#deliver(slot, { value, cleanUp, disarm });
    } catch (error) {
      const wasCalledOff = signal.aborted && isAbortEcho(error, signal.reason);
      // Watchers hear at once. Those who claim hear once the work is undone, as at the end of a `using` block.
      let told = 0;
      if (isWanted()) told += this.#failWaiters(slot, "watchers", error);
      await scope.close().catch((failure) => this.#drain.fail(failure));
      if (isWanted()) {
        told += this.#failWaiters(slot, "all", error);
        slot.making = undefined;
        slot.stage = undefined;
      }
      if (told === 0 && !wasCalledOff) report(this.#drain.onError, error);
    }
  }

  /** Gives how many got the error. One whose signal has aborted gets the signal's reason instead. */
  #failWaiters({ queue }: Slot<T>, whom: "watchers" | "all", error: unknown): number {
    let told = 0;
    for (const waiter of queue.toArray()) {
      const isClaimer = waiter.data !== undefined;
      if (isClaimer && whom === "watchers") continue;
      const hadAborted = queue.dropIfAborted(waiter);
      if (hadAborted) continue;
      queue.fail(waiter, error);
      told++;
    }
    return told;
  }

  /** A result that is a lease goes back first, since its owner may be in the scope, and would wait for it. */
  #undo(value: T, scope: Scope): Promise<void> {
    const givingBack = dropResult(value, this.#drain.onError);
    return givingBack ? givingBack.then(() => scope.close()) : scope.close();
  }

  /** Every change of state ends here: it starts a `make`, sets the timer, or forgets the name. */
  #update(slot: Slot<T>): void {
    const { name, queue, item, stage, busy } = slot;
    slot.stopTimer();
    if (busy === 0 && slot.claimers > 0) {
      const firstClaimer = queue.toArray().find((waiter) => waiter.data !== undefined)!;
      return this.#occupy(slot, () => this.#make(slot, firstClaimer.data!));
    }
    if (slot.making || slot.claimers > 0) return;
    if (item || stage !== undefined || queue.size > 0) {
      // Only a caller who waits keeps the process alive.
      const start = queue.size === 0 ? startBackgroundTimer : startTimer;
      slot.stopTimer = start(slot.due - now(), () => this.#expireIfDue(slot));
    } else if (busy === 0 && this.#slots.get(name) === slot) {
      this.#slots.delete(name);
    }
  }

  #expireIfDue(slot: Slot<T>): void {
    if (now() < slot.due) this.#update(slot);
    else this.#discard(slot, this.#gone(slot, "expired"));
  }
}
