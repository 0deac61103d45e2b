import { noop } from "../../core/callbacks.ts";
import { IDLE_TIME, pollUntilIdle } from "../../core/close/idle_process.ts";
import { type Cancel, startTimer } from "../../core/time/timer.ts";
import { onProcessEvent } from "../events.ts";

/** Keeps the process of `main` alive, without hiding that it has run out of work during a close. */
export class KeepAlive {
  #isWanted = false;
  #isWatching = false;
  #stopTimer: Cancel | undefined;

  get isWanted(): boolean {
    return this.#isWanted;
  }

  start(): void {
    this.#isWanted = true;
    this.#updateTimer();
  }

  /** Calls `report` if the process stays out of work. Meanwhile "beforeExit" keeps it alive, in place of the timer. */
  watchForIdle(report: () => void): Cancel {
    let stopLastChance: Cancel | undefined;
    const stopListening = onProcessEvent("beforeExit", () => {
      if (stopLastChance) report();
      else stopLastChance = startTimer(IDLE_TIME, noop);
    });
    const stopPolling = pollUntilIdle(report);
    this.#isWatching = true;
    this.#updateTimer();
    return () => {
      stopListening();
      stopPolling();
      stopLastChance?.();
      this.#isWatching = false;
      this.#updateTimer();
    };
  }

  #updateTimer(): void {
    if (this.#isWanted && !this.#isWatching) {
      this.#stopTimer ??= startTimer(Number.MAX_SAFE_INTEGER, noop);
    } else {
      this.#stopTimer?.();
      this.#stopTimer = undefined;
    }
  }
}
