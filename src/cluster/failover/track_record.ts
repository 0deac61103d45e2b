import { now } from "../../core/time/clock.ts";
import { recoveryPause } from "./recovery_pause.ts";

/** How long a node must serve before its pauses are short again. */
const PROBATION = 10_000;

/** A node's past failures, and what they earn it: a longer pause, or its elimination. */
export class TrackRecord {
  readonly #limits: { failures: number; duration: number };
  /** Failures with nothing gone well in between. */
  #inARow = 0;
  /** Failures since it last got through its probation. */
  #recent = 0;
  #giveUpAt = Infinity;
  /** What is left of `duration`, which runs only while it is inactive. */
  #timeLeft = Infinity;
  #pardoned = false;
  #activeSince = -Infinity;
  /** Set by a failed call. A check cannot make up for that, only a call that goes well. */
  #failsCalls = false;
  #failedCallsBefore = false;

  constructor(limits: { failures: number; duration: number }) {
    this.#limits = limits;
  }

  get isHopeless(): boolean {
    return this.#inARow >= this.#limits.failures || now() >= this.#giveUpAt;
  }

  /** When an inactive node is next to be looked at. */
  get nextCheck(): number {
    return Math.min(this.#giveUpAt, now() + recoveryPause(Math.max(1, this.#recent)));
  }

  failed(wasActive: boolean, inCall: boolean): void {
    if (wasActive && !this.#failsCalls && now() >= this.#activeSince + PROBATION) this.#recent = 0;
    if (this.#inARow++ === 0) this.#giveUpAt = now() + this.#limits.duration;
    else if (wasActive) this.#giveUpAt = now() + this.#timeLeft;
    this.#recent++;
    this.#failedCallsBefore = this.#failsCalls;
    this.#failsCalls ||= inCall;
  }

  /** Takes back a call's failure that was the call's own fault, at most once between two calls that go well. */
  pardon(): boolean {
    if (this.#pardoned || this.#failedCallsBefore || !this.#failsCalls) return false;
    this.#recent--;
    this.#forget();
    return this.#pardoned = true;
  }

  rejoined(): void {
    this.#activeSince = now();
    this.#timeLeft = this.#giveUpAt - now();
    if (!this.#failsCalls) this.#forget();
  }

  served(): void {
    this.#pardoned = false;
    this.#forget();
  }

  #forget(): void {
    this.#failsCalls = false;
    this.#inARow = 0;
    this.#giveUpAt = Infinity;
  }

  /** A new start for a node that was eliminated. */
  restart(): void {
    this.served();
    this.#recent = 0;
    this.#giveUpAt = now() + this.#limits.duration;
  }
}
