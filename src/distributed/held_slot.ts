import { noop, promised, report, settle } from "../core/callbacks.ts";
import { now } from "../core/time/clock.ts";
import { addWatcher, announceEnd, type EndWatcher, WATCH_END } from "../core/close/end_watchers.ts";
import { GIVE_BACK } from "../core/lease/dropped.ts";
import { LeaseLostError } from "../core/errors.ts";
import type { Trace } from "../core/lease/leaks.ts";
import { Loan } from "../core/lease/loan.ts";
import { Alarm } from "../core/time/timer.ts";
import { type Remote, storeFailure } from "./remote.ts";
import type { Claim, Holder, LeaseStore } from "./store.ts";

/** A slot held in a store, and renewed until `release()` or the end of its `await using` block. */
export interface RemoteLease extends AsyncDisposable {
  /** The slot, from 1. Throws `ReleasedError` once the lease has ended. */
  readonly value: number;
  /** Grows with every grant of this name. A guarded resource should refuse a token below one it has seen. */
  readonly token: bigint;
  /** Aborts with `LeaseLostError` when the slot can no longer be relied on, before the store would grant it again. */
  readonly signal: AbortSignal;
  /** Whether `release()` has been called. */
  readonly released: boolean;
  /** Frees the slot. If the store cannot be told, it rejects, and the slot expires. A second call only waits for the first. */
  release(): Promise<void>;
}

/** What a lease knows of its name. */
export interface Name {
  /** How messages refer to it. */
  label(): string;
  /** A slot of it should now be free. */
  freed(): void;
}

/** How much of a TTL is relied on. The rest allows for clocks that run at different speeds, and for late timers. */
const TRUSTED = 0.95;

/** Until when a slot can be relied on. The store's TTL cannot have started before the request was `sent`. */
export function trustedUntil(sent: number, ttl: number): number {
  return sent + ttl * TRUSTED;
}

/** A claim that the store has granted. */
export interface Grant extends Pick<Holder, "slot" | "token"> {
  claim: Claim;
  /** When the request for it was sent. */
  sent: number;
}

/** A lease that renews itself, and knows when it is lost. */
export class HeldSlot implements RemoteLease {
  readonly token: bigint;
  readonly #remote: Remote;
  readonly #name: Name;
  readonly #claim: Claim;
  readonly #slot: number;
  readonly #loan: Loan<number, undefined>;
  readonly #alarm = Alarm.background(() => this.#ring());
  #controller: AbortController | undefined;
  #lost: LeaseLostError | undefined;
  #releasing: Promise<void> | undefined;
  /** Whether the release is over. If it failed, only its first caller hears of that. */
  #hasEnded = false;
  #watchers: EndWatcher | undefined;
  #lastError: unknown;
  /** When the lease is lost, unless a renewal is confirmed first. */
  #deadline: number;
  #renewAt: number;

  constructor(remote: Remote, name: Name, { claim, slot, token, sent }: Grant, trace: Trace | undefined) {
    this.token = token;
    this.#remote = remote;
    this.#name = name;
    this.#claim = claim;
    this.#slot = slot;
    this.#loan = new Loan(slot, undefined, noop, undefined, trace);
    if (trace) trace.subject = this;
    this.#deadline = trustedUntil(sent, remote.ttl);
    this.#renewAt = sent + remote.ttl / 3;
    this.#alarm.ringBy(this.#renewAt);
    remote.drain.enter(claim.purpose);
  }

  /** Where its slot is kept, for those who check it there. */
  get origin(): { store: LeaseStore; key: string; slot: number } {
    return { store: this.#remote.store, key: this.#claim.key, slot: this.#slot };
  }

  get value(): number {
    return this.#loan.value;
  }

  get released(): boolean {
    return this.#loan.released;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    this.#checkDeadline();
    if (this.#lost) this.#controller.abort(this.#lost);
    return this.#controller.signal;
  }

  /** Why the lease is lost, if it is. It looks at the clock, and so may be what aborts `signal`. */
  get lost(): LeaseLostError | undefined {
    this.#checkDeadline();
    return this.#lost;
  }

  release(): Promise<void> {
    this.#checkDeadline();
    if (this.released) return this.#releasing?.catch(noop) ?? Promise.resolve();
    this.#loan.release();
    this.#releasing = this.#free();
    return this.#releasing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  [GIVE_BACK](): Promise<void> | void {
    // Whoever released it hears how that went.
    if (!this.released) return this.release();
  }

  [WATCH_END](watcher: EndWatcher): void {
    if (this.#hasEnded) watcher.leave();
    else this.#watchers = addWatcher(this.#watchers, watcher);
  }

  get #isHeld(): boolean {
    return !this.released && !this.#lost;
  }

  // After a pause the holder may run before the timer does.
  #checkDeadline(): void {
    if (this.#isHeld && now() >= this.#deadline) this.#lose(`it was not renewed within ${this.#remote.ttl} ms`);
  }

  #free(): Promise<void> {
    const remote = this.#remote;
    const claim = this.#claim;
    this.#alarm.clear();
    const done = () => {
      this.#hasEnded = true;
      announceEnd(this.#watchers);
      this.#watchers = undefined;
      this.#name.freed();
      remote.drain.leave(claim.purpose);
    };
    // The holder of a lost lease has been told, and has nothing to wait for.
    if (this.#lost) {
      remote.giveBack(claim, this.#name.freed);
      return promised(done);
    }
    return remote.ask(() => remote.store.release(claim)).then(done, (error) => {
      done();
      throw storeFailure(`release ${this.#name.label()}`, error);
    });
  }

  #ring(): void {
    this.#checkDeadline();
    if (this.#lost) return;
    if (now() >= this.#renewAt) this.#renew();
    if (this.#isHeld) this.#alarm.ringBy(Math.min(this.#renewAt, this.#deadline));
  }

  // The next is due whether or not this one is answered, so one request that hangs does not cost the lease.
  #renew(): void {
    const { store, ttl } = this.#remote;
    const sent = now();
    this.#renewAt = sent + ttl / 3;
    settle(
      () => store.renew(this.#claim),
      (kept) => this.#onRenewalAnswer(kept, sent),
      (error) => this.#onRenewalFailure(error),
    );
  }

  #onRenewalAnswer(kept: boolean, sent: number): void {
    // An answer that comes after the deadline does not bring the lease back.
    this.#checkDeadline();
    if (!this.#isHeld) return;
    this.#lastError = undefined;
    if (kept) this.#deadline = Math.max(this.#deadline, trustedUntil(sent, this.#remote.ttl));
    else this.#lose("the store no longer has it");
  }

  #onRenewalFailure(error: unknown): void {
    if (!this.#isHeld) return;
    const { ttl, drain } = this.#remote;
    this.#lastError = error;
    this.#renewAt = Math.min(this.#renewAt, now() + ttl / 10);
    this.#alarm.ringBy(this.#renewAt);
    report(drain.onError, storeFailure(`renew ${this.#name.label()}`, error));
  }

  #lose(why: string): void {
    const cause = this.#lastError;
    this.#lost = new LeaseLostError(`Cannot keep ${this.#name.label()}: ${why}`, cause === undefined ? {} : { cause });
    this.#alarm.clear();
    this.#controller?.abort(this.#lost);
  }
}
