import { noop, report, settle } from "../core/callbacks.ts";
import { now } from "../core/time/clock.ts";
import { timeoutError } from "../core/abort/race.ts";
import { countPurposes, listPurposes } from "../core/text.ts";
import { Alarm, type Cancel } from "../core/time/timer.ts";
import { type Waiter, WaitQueue } from "../core/wait/wait_queue.ts";
import { HeldSlot, type Name, trustedUntil } from "./held_slot.ts";
import { Pacer } from "./pacer.ts";
import { type Remote, silence, storeFailure } from "./remote.ts";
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
  #request: Request | undefined;
  /** The claim that has a place in the store's queue. */
  #place: Claim | undefined;
  #stopPause: Cancel | undefined;
  /** Requests that were given up on or give something back, and so may yet change what the store would answer. */
  #unsettled = 0;
  #unsettledSince = 0;
  #freedMeanwhile = false;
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
    if (first.data === "waits" || this.#unsettled === 0 || !this.#holdsUp(this.#unsettledSince)) this.#ask(first);
  }

  /** Asks again without waiting out the pause. */
  hurry(): void {
    this.#freedMeanwhile = true;
    if (!this.#stopPause) return;
    this.#endPause();
    this.wake();
  }

  #holdsUp(since: number): boolean {
    if (now() >= since + GRACE) return false;
    this.#grace.ringBy(since + GRACE);
    return true;
  }

  /** The request under way is for a caller who has left, and it may hang. Its answer is worth a moment at most. */
  #overtake({ sent }: Request, first: Caller): void {
    if ((this.#place || first.data !== "waits") && this.#holdsUp(sent)) return;
    this.#request = this.#place = undefined;
    this.#unsettled++;
    this.#unsettledSince = Math.max(this.#unsettledSince, sent);
  }

  #rest(): void {
    // What it has heard will be out of date for the next caller.
    this.#pacer.reset();
    this.#lastError = this.#holders = undefined;
    const place = this.#place;
    this.#place = undefined;
    if (place) this.#giveBack(place);
    else if (this.#unsettled === 0) this.#subject.idle();
  }

  #ask(caller: Caller): void {
    const remote = this.#remote;
    const { key, limit, freed, label } = this.#subject;
    const id = this.#place?.id ?? crypto.randomUUID();
    // A claim that has a place keeps it until it is released, whoever is now the first here.
    const waits = caller.data === "waits" || this.#place !== undefined;
    const claim: Claim = { key, id, limit, ttl: remote.ttl, purpose: caller.purpose, waits };
    const request = this.#request = { caller, claim, sent: now() };
    this.#freedMeanwhile = false;
    remote.drain.enter();
    const done = () => {
      this.wake();
      remote.drain.leave();
    };
    const failed = (error: unknown) => {
      const failure = storeFailure(`acquire ${label()}`, error);
      // The store may have granted it, and only the reply be lost. Its ID is never used again, as a release may come late.
      remote.giveBack(claim);
      if (this.#request !== request) this.#unsettled--;
      if (this.#request !== request || !this.#failed(request, error, failure)) report(remote.drain.onError, failure);
      done();
    };
    remote.ask(() => remote.store.claim(claim), () => remote.giveBack(claim, freed))
      .then((result) => settle(() => this.#answered(request, result), done, failed), failed);
  }

  /** Throws, having changed nothing, if the answer is of no use. */
  #answered(request: Request, result: ClaimResult): void {
    const { caller, claim, sent } = request;
    const granted = "slot" in result;
    const holders = granted ? undefined : result.holders.map(holderOf);
    if (granted && now() >= trustedUntil(sent, claim.ttl)) throw silence(claim.ttl);
    if (this.#request !== request) {
      this.#unsettled--;
      if (granted || result.ahead !== undefined) this.#giveBack(claim);
      return;
    }
    this.#request = this.#lastError = undefined;
    if (!granted) return this.#refused(claim, result, holders!);
    this.#place = undefined;
    this.#pacer.reset();
    if (this.queue.peek() !== caller) return this.#giveBack(claim);
    this.queue.grant(caller, new HeldSlot(this.#remote, this.#subject, claim, result, sent, caller.trace));
  }

  #refused(claim: Claim, refusal: Refusal, holders: Holder[]): void {
    const { queue } = this;
    const { label, limit } = this.#subject;
    if (refusal.ahead !== undefined) this.#place = claim;
    if (refusal.limit !== limit) {
      const rule = `"limit" must be ${refusal.limit}, as its holders gave, got ${limit}`;
      return queue.failAll(new RangeError(`Cannot acquire ${label()}: ${rule}`));
    }
    if (this.#freedMeanwhile) return;
    this.#holders = holders;
    for (const waiter of queue.toArray()) if (waiter.data !== "waits") this.#turnAway(waiter);
    this.#pause(refusal);
  }

  /** Those who have been waiting for a holder ride out an outage of up to a TTL. Anyone else hears at once. Says if anyone did. */
  #failed({ caller }: Request, error: unknown, failure: Error): boolean {
    const { queue } = this;
    this.#request = this.#place = undefined;
    if (this.#lastError === undefined) this.#failingSince = now();
    this.#lastError = error;
    // Whoever came after its caller left has not been asked for yet.
    if (queue.peek() !== caller) return false;
    const ridesOut = this.#holders !== undefined && now() < this.#failingSince + this.#remote.ttl;
    const told = queue.toArray().filter(({ data }) => !ridesOut || data !== "waits");
    for (const waiter of told) queue.fail(waiter, failure);
    this.#pause(undefined);
    return told.length > 0;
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
    } else if (waiter.data === "tries") queue.grant(waiter, undefined);
    else queue.fail(waiter, this.expired(0));
  }

  #pause(refusal: Refusal | undefined): void {
    this.#stopPause = this.queue.size === 0 ? noop : this.#pacer.pause(refusal, () => this.hurry());
  }

  #endPause(): void {
    this.#stopPause!();
    this.#stopPause = undefined;
  }
}
