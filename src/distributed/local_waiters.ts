import { noop, report, settle } from "../core/callbacks.ts";
import { now } from "../core/time/clock.ts";
import { timeoutError } from "../core/abort/race.ts";
import { countPurposes, listPurposes } from "../core/text.ts";
import { Alarm, type Cancel } from "../core/time/timer.ts";
import { type Waiter, WaitQueue } from "../core/wait/wait_queue.ts";
import { HeldSlot, type Name, trustedUntil } from "./held_slot.ts";
import { Pacer } from "./pacer.ts";
import { noAnswer, type Remote, storeFailure } from "./remote.ts";
import { type Claim, type ClaimResult, type Holder, holderOf, type Refusal } from "./store.ts";

/** What the callers are waiting for. */
export interface Subject extends Name {
  readonly key: string;
  readonly limit: number;
  /** Nobody is waiting any more, and no request is out. */
  idle(): void;
}

/** How a caller takes a full house: it waits, gets `undefined`, or gets a `TimeoutError`. */
export type Patience = "waits" | "tries" | "times out";

type Caller = Waiter<HeldSlot | undefined, Patience>;

/** A claim that has been sent to the store, and the caller for whom that was done. */
interface Request {
  readonly caller: Caller;
  readonly claim: Claim;
  readonly sent: number;
}

/** How long a request that was not made for a caller may hold that caller up. */
const GRACE = 100;

/**
 * The callers in this process who want one name. Only the first asks the store, so a crowd
 * costs no more than one, and takes one place in the store's queue.
 */
export class LocalWaiters {
  readonly queue: WaitQueue<HeldSlot | undefined, Patience> = new WaitQueue(this);
  readonly #remote: Remote;
  readonly #subject: Subject;
  readonly #pacer: Pacer;
  readonly #grace = Alarm.foreground(() => this.wake());
  /** The one request whose answer is still wanted. */
  #request: Request | undefined;
  /** The claim that has a place in the store's queue. */
  #place: Claim | undefined;
  /** Set during the pause between a refusal or a failure and the next request. */
  #stopPause: Cancel | undefined;
  /** Requests that were given up on or give something back, and so may yet change what the store would answer. */
  #unsettled = 0;
  #unsettledSince = 0;
  /** Whether a slot was freed here after the request was sent, which puts a refusal out of date. */
  #freedMeanwhile = false;
  /** When the store began to fail, if `#lastError` is set. */
  #failingSince = 0;
  #lastError: unknown;
  /** Those of the last refusal. */
  #holders: Holder[] | undefined;

  constructor(remote: Remote, subject: Subject) {
    this.#remote = remote;
    this.#subject = subject;
    this.#pacer = new Pacer(remote.ttl, subject.limit);
  }

  expired(timeout: number): unknown {
    const { label, limit } = this.#subject;
    const state = this.#holders && this.#lastError === undefined
      ? `${limit} of ${limit} in use${listPurposes(countPurposes(this.#holders))}`
      : "the store has not answered";
    return timeoutError(`acquire ${label()}`, timeout, `${state}, ${this.queue.size} waiting here`, this.#lastError);
  }

  /** Every change of state ends here: it sends the next request, unless there is a reason to wait. */
  wake(): void {
    this.#grace.clear();
    if (this.#stopPause) {
      const newest = this.queue.peekNewest();
      if (newest && newest.data !== "waits") this.#turnAway(newest);
      if (this.queue.size > 0) return;
      this.#endPause();
    }
    const first = this.queue.peek();
    if (first && this.#request && this.#request.caller !== first) this.#overtake(this.#request, first);
    if (this.#request) return;
    if (!first) return this.#rest();
    // One who asks only once could be refused for a slot that nobody has.
    const mayBeMisled = first.data !== "waits" && this.#unsettled > 0;
    const graceEnd = this.#unsettledSince + GRACE;
    if (mayBeMisled && now() < graceEnd) this.#grace.ringBy(graceEnd);
    else this.#ask(first);
  }

  /** Asks again without waiting out the pause. */
  hurry(): void {
    this.#freedMeanwhile = true;
    if (!this.#stopPause) return;
    this.#endPause();
    this.wake();
  }

  /** The request under way is for a caller who has left, and it may hang. Its answer is worth a moment at most. */
  #overtake({ sent }: Request, first: Caller): void {
    const answerMatters = this.#place !== undefined || first.data !== "waits";
    if (answerMatters && now() < sent + GRACE) return this.#grace.ringBy(sent + GRACE);
    this.#request = undefined;
    this.#place = undefined;
    this.#unsettled++;
    this.#unsettledSince = Math.max(this.#unsettledSince, sent);
  }

  /** Nobody is waiting any more. */
  #rest(): void {
    // What it has heard will be out of date for the next caller.
    this.#pacer.reset();
    this.#lastError = undefined;
    this.#holders = undefined;
    const place = this.#place;
    this.#place = undefined;
    if (place) this.#giveBack(place);
    else if (this.#unsettled === 0) this.#subject.idle();
  }

  #ask(caller: Caller): void {
    const remote = this.#remote;
    const { key, limit, freed } = this.#subject;
    const id = this.#place?.id ?? crypto.randomUUID();
    // A claim that has a place keeps it until it is released, whoever is now the first here.
    const waits = caller.data === "waits" || this.#place !== undefined;
    const claim: Claim = { key, id, limit, ttl: remote.ttl, purpose: caller.purpose, waits };
    const request = { caller, claim, sent: now() };
    this.#request = request;
    this.#freedMeanwhile = false;
    remote.drain.enter();
    const done = () => {
      this.wake();
      remote.drain.leave();
    };
    const failed = (error: unknown) => {
      this.#onFailure(request, error);
      done();
    };
    const answered = (result: ClaimResult) => settle(() => this.#onAnswer(request, result), done, failed);
    const late = () => remote.giveBack(claim, freed);
    remote.ask(() => remote.store.claim(claim), { late }).then(answered, failed);
  }

  /** Throws, having changed nothing, if the answer is of no use. */
  #onAnswer(request: Request, result: ClaimResult): void {
    const { caller, claim, sent } = request;
    const granted = "slot" in result;
    const holders = granted ? undefined : result.holders.map(holderOf);
    if (granted && now() >= trustedUntil(sent, claim.ttl)) throw noAnswer(claim.ttl);
    if (this.#request !== request) {
      this.#unsettled--;
      if (granted || result.ahead !== undefined) this.#giveBack(claim);
      return;
    }
    this.#request = undefined;
    this.#lastError = undefined;
    if (!granted) return this.#onRefusal(claim, result, holders!);
    this.#place = undefined;
    this.#pacer.reset();
    if (this.queue.peek() !== caller) return this.#giveBack(claim);
    const grant = { claim, slot: result.slot, token: result.token, sent };
    this.queue.grant(caller, new HeldSlot(this.#remote, this.#subject, grant, caller.trace));
  }

  #onRefusal(claim: Claim, refusal: Refusal, holders: Holder[]): void {
    const { queue } = this;
    const { label, limit } = this.#subject;
    if (refusal.ahead !== undefined) this.#place = claim;
    if (refusal.limit !== limit) {
      const rule = `"limit" must be ${refusal.limit}, as its holders gave, got ${limit}`;
      return queue.failAll(new RangeError(`Cannot acquire ${label()}: ${rule}`));
    }
    if (this.#freedMeanwhile) return;
    this.#holders = holders;
    for (const waiter of queue.toArray()) {
      if (waiter.data !== "waits") this.#turnAway(waiter);
    }
    this.#pause(refusal);
  }

  /** A failure that no caller hears of goes to `onError`. */
  #onFailure(request: Request, error: unknown): void {
    const { onError } = this.#remote.drain;
    const failure = storeFailure(`acquire ${this.#subject.label()}`, error);
    // The store may have granted it, and only the reply be lost. Its ID is never used again, as a release may come late.
    this.#remote.giveBack(request.claim);
    if (this.#request !== request) {
      this.#unsettled--;
      return report(onError, failure);
    }
    this.#request = undefined;
    this.#place = undefined;
    if (this.#lastError === undefined) this.#failingSince = now();
    this.#lastError = error;
    // Whoever came after its caller left has not been asked for yet.
    if (this.queue.peek() !== request.caller) return report(onError, failure);
    // Those who have been waiting for a holder ride out an outage of up to a TTL. Anyone else hears at once.
    const ridesOut = this.#holders !== undefined && now() < this.#failingSince + this.#remote.ttl;
    const told = this.queue.toArray().filter((waiter) => !ridesOut || waiter.data !== "waits");
    for (const waiter of told) this.queue.fail(waiter, failure);
    this.#pause(undefined);
    if (told.length === 0) report(onError, failure);
  }

  #giveBack(claim: Claim): void {
    this.#unsettled++;
    this.#unsettledSince = now();
    this.#remote.giveBack(claim, () => {
      this.#unsettled--;
      this.hurry();
      this.wake();
    }, this.#subject.label());
  }

  #turnAway(waiter: Caller): void {
    const { queue } = this;
    if (this.#lastError !== undefined) {
      queue.fail(waiter, storeFailure(`acquire ${this.#subject.label()}`, this.#lastError));
    } else if (waiter.data === "tries") {
      queue.grant(waiter, undefined);
    } else {
      queue.fail(waiter, this.expired(0));
    }
  }

  #pause(refusal: Refusal | undefined): void {
    this.#stopPause = this.queue.size === 0 ? noop : this.#pacer.pause(refusal, () => this.hurry());
  }

  #endPause(): void {
    this.#stopPause!();
    this.#stopPause = undefined;
  }
}
