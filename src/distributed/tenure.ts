import { noop, report, settle } from "../core/callbacks.ts";
import { LeaseLostError } from "../core/errors.ts";
import type { Trace } from "../core/leaks.ts";
import { Loan } from "../core/loan.ts";
import { Alarm, now } from "../core/timer.ts";
import { type Remote, storeFailure, TRUSTED } from "./remote.ts";
import type { Claim } from "./store.ts";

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

export interface Grant {
  readonly claim: Claim;
  readonly slot: number;
  readonly token: bigint;
  /** When the claim was sent. The store's TTL cannot have started before that. */
  readonly sent: number;
  readonly trace: Trace | undefined;
  /** How messages refer to it. */
  readonly label: string;
  /** Called once the slot should be free. */
  freed(): void;
}

/** A lease for as long as it is held: it renews itself, and knows when it is lost. */
export class Tenure implements RemoteLease {
  readonly token: bigint;
  readonly #remote: Remote;
  readonly #grant: Grant;
  readonly #loan: Loan<number, undefined>;
  readonly #alarm = new Alarm(() => this.#ring(), true);
  #controller: AbortController | undefined;
  #lost: LeaseLostError | undefined;
  #releasing: Promise<void> | undefined;
  #lastError: unknown;
  #deadline: number;
  #renewAt: number;

  constructor(remote: Remote, grant: Grant) {
    this.token = grant.token;
    this.#remote = remote;
    this.#grant = grant;
    this.#loan = new Loan(grant.slot, undefined, noop, undefined, grant.trace);
    this.#deadline = grant.sent + remote.ttl * TRUSTED;
    this.#alarm.ringBy(this.#renewAt = grant.sent + remote.ttl / 3);
    remote.drain.enter(grant.claim.purpose);
  }

  get value(): number {
    return this.#loan.value;
  }

  get released(): boolean {
    return this.#loan.released;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.lost) this.#controller.abort(this.#lost);
    return this.#controller.signal;
  }

  get lost(): LeaseLostError | undefined {
    this.#checkDeadline();
    return this.#lost;
  }

  release(): Promise<void> {
    this.#checkDeadline();
    if (this.released) return this.#releasing?.catch(noop) ?? Promise.resolve();
    this.#loan.release();
    this.#releasing = this.#free();
    this.#alarm.clear();
    return this.#releasing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  get #isHeld(): boolean {
    return !this.released && !this.#lost;
  }

  // After a pause the holder may run before the timer does.
  #checkDeadline(): void {
    if (this.#isHeld && now() >= this.#deadline) this.#lose(`it was not renewed within ${this.#remote.ttl} ms`);
  }

  async #free(): Promise<void> {
    const remote = this.#remote;
    const { claim, label, freed } = this.#grant;
    try {
      // The holder of a lost lease has been told, and has nothing to wait for.
      if (this.#lost) remote.giveBack(claim, freed);
      else await remote.ask(() => remote.store.release(claim));
    } catch (error) {
      throw storeFailure(`release ${label}`, error);
    } finally {
      freed();
      remote.drain.leave(claim.purpose);
    }
  }

  #ring(): void {
    if (this.lost) return;
    if (now() >= this.#renewAt) this.#renew();
    if (this.#isHeld) this.#alarm.ringBy(Math.min(this.#renewAt, this.#deadline));
  }

  // The next is due whether or not this one is answered, so one request that hangs does not cost the lease.
  #renew(): void {
    const { store, ttl, drain } = this.#remote;
    const sent = now();
    this.#renewAt = sent + ttl / 3;
    settle(() => store.renew(this.#grant.claim), (kept) => {
      if (this.released || this.lost) return;
      this.#lastError = undefined;
      if (kept) this.#deadline = Math.max(this.#deadline, sent + ttl * TRUSTED);
      else this.#lose("the store no longer has it");
    }, (error) => {
      if (!this.#isHeld) return;
      this.#lastError = error;
      this.#alarm.ringBy(this.#renewAt = Math.min(this.#renewAt, now() + ttl / 10));
      report(drain.onError, storeFailure(`renew ${this.#grant.label}`, error));
    });
  }

  #lose(why: string): void {
    const cause = this.#lastError;
    this.#lost = new LeaseLostError(`Cannot keep ${this.#grant.label}: ${why}`, cause === undefined ? {} : { cause });
    this.#alarm.clear();
    this.#controller?.abort(this.#lost);
  }
}
