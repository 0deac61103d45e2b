import { noop } from "../../core/callbacks.ts";
import { exponentialBackoff } from "../../core/retry/backoff.ts";
import { now } from "../../core/time/clock.ts";

/** One call's connect to an inactive node, while the other calls wait to hear how it goes. */
export interface Trial {
  readonly ended: Promise<void>;
  /** Only the first outcome counts. */
  end(outcome: "connected" | "not connected"): void;
}

/**
 * With no active node, calls go to the inactive ones, which load balancers call panic mode. This paces the connects
 * to one such node, so that a crowd of calls makes no storm: one trial at a time, and a pause after a failure.
 */
export class PanicModeGate {
  /** The trial that is under way. */
  trial: Trial | undefined;
  #connected = false;
  #failures = 0;
  #pausedUntil = -Infinity;

  /** Whether a call may go ahead now. It must begin a trial if `needsTrial` says so. */
  get isOpen(): boolean {
    return this.#connected || (!this.trial && !this.isPaused);
  }

  get needsTrial(): boolean {
    return !this.#connected;
  }

  get isPaused(): boolean {
    return now() < this.#pausedUntil;
  }

  beginTrial(): Trial {
    let announceEnd: () => void = noop;
    const trial: Trial = {
      ended: new Promise((resolve) => announceEnd = resolve),
      end: (outcome) => {
        if (this.trial !== trial) return;
        this.trial = undefined;
        if (outcome === "connected") this.#connected = true;
        announceEnd();
      },
    };
    this.trial = trial;
    return trial;
  }

  connectFailed(): void {
    this.#connected = false;
    this.pause();
  }

  /** Each pause is longer than the last, up to a second. */
  pause(): void {
    this.#failures++;
    const backoff = exponentialBackoff({ max: 1000 });
    this.#pausedUntil = now() + backoff(this.#failures, undefined);
  }

  reset(): void {
    this.#connected = false;
    this.#failures = 0;
    this.#pausedUntil = -Infinity;
  }
}
