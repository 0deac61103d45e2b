import { exponentialBackoff } from "../../core/retry/backoff.ts";
import { now } from "../../core/time/clock.ts";

/** Paces the connects to an inactive node by calls that have no other, so that a crowd of them makes no storm. */
export class LastResort {
  /** Settles when the call that is finding out has connected, or failed to. */
  trial: Promise<void> | undefined;
  #connected = false;
  #failures = 0;
  #notBefore = -Infinity;

  /** Whether a call may go ahead now. If it must first `begin` a trial, `needsTrial` says so. */
  get isOpen(): boolean {
    return this.#connected || (!this.trial && now() >= this.#notBefore);
  }

  get needsTrial(): boolean {
    return !this.#connected;
  }

  /** Gives the function that ends the trial. Only its first call counts. */
  begin(): (connected: boolean) => void {
    let done: () => void;
    const trial = this.trial = new Promise<void>((resolve) => done = resolve);
    return (connected) => {
      if (this.trial !== trial) return;
      this.trial = undefined;
      if (connected) this.#connected = true;
      done();
    };
  }

  connectFailed(): void {
    this.#connected = false;
    this.#pause();
  }

  /** A call has failed in a way that may be its connection's fault. Says whether it is time for a new one. */
  mayReconnect(): boolean {
    if (now() < this.#notBefore) return false;
    this.#pause();
    return true;
  }

  reset(): void {
    this.#connected = false;
    this.#failures = 0;
    this.#notBefore = -Infinity;
  }

  #pause(): void {
    this.#notBefore = now() + exponentialBackoff({ max: 1000 })(++this.#failures, undefined);
  }
}
