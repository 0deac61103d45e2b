import { now } from "../../core/time/clock.ts";
import { recoveryPause } from "./recovery_pause.ts";

/** How long a node must stay active before its pauses are short again. */
const PROBATION = 10_000;

/** When a node is given up on: after this many failures in a row, or this many milliseconds inactive between them. */
export interface EliminationLimits {
  failures: number;
  duration: number;
}

/** `"call"` is a failure of the user's function. `"other"` is that of a connect or a check, or `failover()`. */
export type FailureSource = "call" | "other";

/**
 * A node's past failures, which decide when it is checked next and when it is eliminated.
 *
 * A streak of failures ends when a call is answered. A passed check ends it only if no call failed in it, since a
 * node may pass every check and yet fail every call.
 */
export class TrackRecord {
  readonly #limits: EliminationLimits;
  #streakLength = 0;
  /** Where in the streak its first failed call is. */
  #firstFailedCall: "none" | "latest" | "earlier" = "none";
  /** Failures since it last got through its probation. Each makes the pause before a check longer. */
  #recentFailures = 0;
  #eliminateAt = Infinity;
  /** What was left of `duration` when it last rejoined. That time runs only while it is inactive. */
  #timeLeft = Infinity;
  #activeSince = -Infinity;
  #hasWithdrawnFailure = false;

  constructor(limits: EliminationLimits) {
    this.#limits = limits;
  }

  get shouldEliminate(): boolean {
    return this.#streakLength >= this.#limits.failures || now() >= this.#eliminateAt;
  }

  /** When an inactive node is next to be checked, or eliminated. */
  get nextCheckAt(): number {
    return Math.min(this.#eliminateAt, now() + recoveryPause(Math.max(1, this.#recentFailures)));
  }

  /** Whether the latest failure was a call's and may be taken back, which is allowed once between two answered calls. */
  get canWithdrawFailure(): boolean {
    return this.#firstFailedCall === "latest" && !this.#hasWithdrawnFailure;
  }

  /** `state` is the one that the node was in when it failed. */
  recordFailure(source: FailureSource, state: "active" | "inactive"): void {
    const passedProbation = state === "active" && this.#firstFailedCall === "none" &&
      now() >= this.#activeSince + PROBATION;
    if (passedProbation) this.#recentFailures = 0;
    this.#recentFailures++;

    if (this.#streakLength === 0) this.#eliminateAt = now() + this.#limits.duration;
    else if (state === "active") this.#eliminateAt = now() + this.#timeLeft;
    this.#streakLength++;

    if (this.#firstFailedCall !== "none") this.#firstFailedCall = "earlier";
    else if (source === "call") this.#firstFailedCall = "latest";
  }

  withdrawFailure(): void {
    this.#hasWithdrawnFailure = true;
    this.#recentFailures--;
    this.#endStreak();
  }

  recordRejoin(): void {
    this.#activeSince = now();
    this.#timeLeft = this.#eliminateAt - now();
    if (this.#firstFailedCall === "none") this.#endStreak();
  }

  recordAnswer(): void {
    this.#hasWithdrawnFailure = false;
    this.#endStreak();
  }

  /** A new start for a node that was eliminated. */
  restart(): void {
    this.#hasWithdrawnFailure = false;
    this.#recentFailures = 0;
    this.#endStreak();
    this.#eliminateAt = now() + this.#limits.duration;
  }

  #endStreak(): void {
    this.#streakLength = 0;
    this.#firstFailedCall = "none";
    this.#eliminateAt = Infinity;
  }
}
