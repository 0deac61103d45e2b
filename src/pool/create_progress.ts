import { now } from "../core/time/clock.ts";

/** How a pool's creates are going. It tells a wait that expired on a failing server from one in a crowded pool. */
export class CreateProgress {
  #underWay = 0;
  #lastFailed = false;
  /** Since when creates have been under way with none succeeding. */
  #stalledSince = 0;

  began(): void {
    if (this.#underWay === 0) this.#stalledSince = now();
    this.#underWay++;
  }

  succeeded(): void {
    this.#underWay--;
    this.#stalledSince = now();
    this.#lastFailed = false;
  }

  failed(): void {
    this.#underWay--;
    this.#lastFailed = true;
  }

  /** Whether the last create failed, or those under way have given nothing for `duration`. */
  isTroubled(duration: number): boolean {
    return this.#lastFailed || (this.#underWay > 0 && now() - this.#stalledSince >= duration);
  }
}
