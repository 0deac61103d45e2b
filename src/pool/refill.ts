import { exponentialBackoff } from "../core/backoff.ts";
import { ask } from "../core/callbacks.ts";
import { checkCount } from "../core/checks.ts";
import { timeoutError } from "../core/race.ts";
import { Alarm, now } from "../core/timer.ts";
import type { WaitOptions } from "../core/types.ts";
import { WaitQueue } from "../core/wait_queue.ts";
import type { Lender } from "./lender.ts";
import type { Resource } from "./resource.ts";

const YOUNG = 1000;

/** The creates that no acquire is waiting for: `min`, `minIdle`, `warmUp` and `warm()`. */
export class Refill<T> {
  /** Set for a key that was removed, until it is asked for again. */
  dormant = false;
  readonly #pool: Lender<T>;
  readonly #warmers: WaitQueue<void, number>;
  readonly #alarm: Alarm;
  #failures = 0;
  #paused = false;
  #youngDeaths = 0;
  #calmAt = 0;

  constructor(pool: Lender<T>) {
    this.#pool = pool;
    this.#warmers = new WaitQueue({
      expired: (timeout) => timeoutError(`warm ${pool.label}`, timeout, pool.describe(), pool.hooks.lastError),
      wake: () => pool.dispatch(),
    });
    this.#alarm = new Alarm(() => {
      this.#paused = false;
      pool.dispatch();
    }, true);
  }

  get warming(): boolean {
    return this.#warmers.size > 0;
  }

  warm(count: number, options: WaitOptions | undefined): Promise<void> {
    this.dormant = false;
    return this.#warmers.wait(options, count);
  }

  /** Starts whatever is missing. */
  run(): void {
    const pool = this.#pool;
    if (this.warming) this.#serveWarmers();
    if (this.#calmAt > 0 && this.#isShort() && now() < this.#calmAt) return this.#alarm.ringBy(this.#calmAt);
    // After a failure, one create at a time finds out whether the factory is back.
    while (this.#isShort() && !this.#paused && (this.#failures === 0 || pool.creating === 0) && pool.hasRoom) {
      pool.grow();
    }
  }

  /** A caller has to wait for a new resource: more may be about to. */
  anticipate(): void {
    const pool = this.#pool;
    const { given } = pool.config;
    if (!given.warmUp || this.#failures > 0) return;
    const question = () => checkCount("warm up", "warmUp()", Math.ceil(given.warmUp!(pool.stats())), 0);
    let extra = Math.min(ask(pool.drain.onError, "warmUp", question, 0), pool.config.maxIdle);
    while (extra-- > 0 && this.#failures === 0 && pool.hasRoom) pool.grow();
  }

  succeeded(): void {
    this.#failures = 0;
    this.#paused = false;
    this.#alarm.clear();
  }

  /**
   * An idle resource was invalidated. A poolful may go in a restart, but more than that
   * in a row, each new and unused, is a server that hangs up on every connection.
   */
  diedIdle({ createdAt, useCount }: Resource<T>): void {
    const time = now();
    if (useCount > 0 || time - createdAt > YOUNG) this.#youngDeaths = 0;
    else if (++this.#youngDeaths > this.#pool.config.max) {
      this.#calmAt = time + exponentialBackoff()(this.#youngDeaths - this.#pool.config.max, undefined);
    }
  }

  /** Backs off, and says whether a caller of `warm()` was given the error. */
  failed(error: unknown): boolean {
    const { warming } = this;
    this.#warmers.failAll(error);
    if (!this.#paused && !this.#pool.drain.closed) {
      this.#paused = true;
      this.#alarm.ringBy(now() + exponentialBackoff()(++this.#failures, error));
    }
    return warming;
  }

  stop(error: unknown): void {
    this.dormant = true;
    this.#warmers.failAll(error);
    this.succeeded();
  }

  #isShort(): boolean {
    const pool = this.#pool;
    const { min, minIdle } = pool.config;
    if (this.dormant || (min === 0 && minIdle === 0)) return false;
    return pool.live < min || pool.live - pool.inUse - pool.waiting < minIdle;
  }

  #serveWarmers(): void {
    const pool = this.#pool;
    const goal = (count: number) => Math.min(count, pool.config.max, pool.config.maxIdle);
    const most = () => this.#warmers.toArray().reduce((most, { data }) => Math.max(most, goal(data)), 0);
    while (this.#warmers.peek() && pool.live < most() && pool.hasRoom) pool.grow();
    // Other keys may have taken the room, and then this is as warm as it gets.
    const stuck = pool.size === pool.resources.size && pool.size < pool.config.max && !pool.hasRoom;
    for (const warmer of this.#warmers.toArray()) {
      if (stuck || pool.resources.size >= goal(warmer.data)) this.#warmers.grant(warmer);
    }
  }
}
