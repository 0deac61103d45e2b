import { exponentialBackoff } from "../core/backoff.ts";
import { noop, promised, report, settle } from "../core/callbacks.ts";
import { now } from "../core/clock.ts";
import { timeoutError } from "../core/race.ts";
import { countPurposes, listPurposes } from "../core/text.ts";
import { type Cancel, startTimer } from "../core/timer.ts";
import { type Waiter, WaitQueue } from "../core/wait_queue.ts";
import { HeldSlot, type Name } from "./held_slot.ts";
import { type Remote, silence, storeFailure } from "./remote.ts";
import { type Claim, type ClaimResult, type Holder, holderOf } from "./store.ts";

/** What the callers are waiting for. */
export interface Subject extends Name {
  readonly key: string;
  readonly limit: number;
  /** Nobody is waiting any more, and no request is out. */
  idle(waiters: LocalWaiters): void;
}

/** How a caller takes a full house: it waits, gets `undefined`, or gets a `TimeoutError`. */
export type Patience = "waits" | "tries" | "times out";

const NOBODY: readonly Holder[] = [];

type Caller = Waiter<HeldSlot | undefined, Patience>;

/** The callers in this process who want one name. Only the first asks the store, so a crowd costs no more than one. */
export class LocalWaiters {
  readonly queue: WaitQueue<HeldSlot | undefined, Patience> = new WaitQueue(this);
  readonly #remote: Remote;
  readonly #subject: Subject;
  #state: "idle" | "asking" | "pausing" = "idle";
  #stopPause: Cancel = noop;
  #misses = 0;
  #freedMeanwhile = false;
  #lastAnswer = -Infinity;
  #lastError: unknown;
  /** Those of the last refusal. */
  #holders = NOBODY;

  constructor(remote: Remote, subject: Subject) {
    this.#remote = remote;
    this.#subject = subject;
  }

  get isIdle(): boolean {
    return this.#state === "idle" && this.queue.size === 0;
  }

  expired(timeout: number): unknown {
    const { label, limit } = this.#subject;
    const state = this.#holders.length > 0 && this.#lastError === undefined
      ? `${limit} of ${limit} in use${listPurposes(countPurposes(this.#holders))}`
      : "the store has not answered";
    return timeoutError(`acquire ${label()}`, timeout, `${state}, ${this.queue.size} waiting here`, this.#lastError);
  }

  wake(): void {
    if (this.#state === "pausing") {
      const newest = this.queue.peek(true);
      if (newest && newest.data !== "waits") this.#turnAway(newest);
      if (this.queue.size > 0) return;
      this.#stopPause();
      this.#state = "idle";
    }
    if (this.#state === "asking") return;
    const first = this.queue.peek();
    if (first) return this.#ask(first);
    // What it has heard will be out of date for the next caller.
    this.#misses = 0;
    this.#lastError = undefined;
    this.#holders = NOBODY;
    this.#subject.idle(this);
  }

  /** Asks again without waiting out the pause. */
  hurry(): void {
    this.#freedMeanwhile = true;
    if (this.#state !== "pausing") return;
    this.#stopPause();
    this.#state = "idle";
    this.wake();
  }

  #ask(caller: Caller): void {
    const remote = this.#remote;
    const subject = this.#subject;
    const { key, limit } = subject;
    const claim: Claim = { key, id: crypto.randomUUID(), limit, ttl: remote.ttl, purpose: caller.purpose };
    this.#state = "asking";
    this.#freedMeanwhile = false;
    remote.drain.enter();
    const sent = now();
    const answer = promised(() => remote.store.claim(claim));
    // The rest is set up while the store is at work.
    const held = new HeldSlot(remote, subject, claim, sent);
    const done = () => {
      held.dropUnlessBegun();
      this.wake();
      remote.drain.leave();
    };
    const failed = (error: unknown) => {
      this.#state = "idle";
      // The store may have granted it, and only the reply be lost.
      remote.giveBack(claim);
      this.#failed(caller, error);
      done();
    };
    const answered = (result: ClaimResult) => {
      this.#state = "idle";
      settle(() => this.#answered(caller, claim, held, result), done, failed);
    };
    held.expectGrant(answer, answered, failed);
  }

  #answered(caller: Caller, claim: Claim, held: HeldSlot, result: ClaimResult): void {
    const { queue } = this;
    const { label, limit } = this.#subject;
    const time = now();
    if ("slot" in result && time >= held.deadline) throw silence(claim.ttl);
    this.#lastAnswer = time;
    this.#lastError = undefined;
    if ("slot" in result) {
      this.#misses = 0;
      if (queue.peek() !== caller) return this.#giveBack(claim);
      held.begin(result.slot, result.token, caller.trace);
      queue.grant(caller, held);
    } else if (result.limit !== limit) {
      queue.failAll(
        new RangeError(`Cannot acquire ${label()}: "limit" must be ${result.limit}, as its holders gave, got ${limit}`),
      );
    } else if (!this.#freedMeanwhile) {
      this.#holders = result.holders.map(holderOf);
      for (const waiter of queue.toArray()) if (waiter.data !== "waits") this.#turnAway(waiter);
      this.#pause();
    }
  }

  /** The next caller waits for this, or it could be refused for a slot that nobody has. */
  #giveBack(claim: Claim): void {
    this.#state = "asking";
    this.#remote.giveBack(claim, () => {
      this.#state = "idle";
      this.wake();
    }, this.#subject.label());
  }

  /** Those who have been waiting for a holder ride out an outage of up to a TTL. Anyone else hears at once. */
  #failed(caller: Caller, error: unknown): void {
    const { queue } = this;
    const failure = storeFailure(`acquire ${this.#subject.label()}`, this.#lastError = error);
    // Whoever came after its caller left has not been asked for yet.
    if (queue.peek() !== caller) return report(this.#remote.drain.onError, failure);
    const ridesOut = this.#holders.length > 0 && now() < this.#lastAnswer + this.#remote.ttl;
    const told = queue.toArray().filter(({ data }) => !ridesOut || data !== "waits");
    for (const waiter of told) queue.fail(waiter, failure);
    this.#pause();
    if (told.length === 0) report(this.#remote.drain.onError, failure);
  }

  #turnAway(waiter: Caller): void {
    const { queue } = this;
    if (this.#lastError !== undefined) {
      queue.fail(waiter, storeFailure(`acquire ${this.#subject.label()}`, this.#lastError));
    } else if (waiter.data === "tries") queue.grant(waiter, undefined);
    else queue.fail(waiter, this.expired(0));
  }

  #pause(): void {
    this.#state = "pausing";
    const pause = exponentialBackoff({ initial: 20, max: 250, jitter: 0.5 })(++this.#misses, undefined);
    this.#stopPause = startTimer(pause, () => this.hurry());
  }
}
