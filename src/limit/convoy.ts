import { noop, promised } from "../core/callbacks.ts";
import type { Waiter } from "../core/wait_queue.ts";

export type Task = () => unknown;

type Resolve = (outcome: unknown) => void;

const FEWEST_SEATS = 8;
const MOST_SEATS = 512;

// For the stack of each error that a function makes as it starts, V8 walks on along the chain until it forks.
const FORK_EVERY = 32;

/**
 * Calls of `run` that stand one behind another in a queue, cannot give up, and share one place in it.
 *
 * A function gets its caller's async context only from a `then` that the caller made. Here that `then` is on
 * the promise that the previous caller's `then` returned, so nobody needs a promise of its own to be woken by.
 */
export class Convoy implements Waiter<unknown, Convoy> {
  prev: undefined;
  next: undefined;
  readonly data: Convoy = this;
  /** Lets the first start, once it has been admitted. */
  resolve: Resolve = noop;
  readonly #returned: (this: Resolve, result: unknown) => void;
  readonly #threw: (this: Resolve, error: unknown) => void;
  /** Each caller's function, and then the `resolve` of its outcome. */
  readonly #calls: (Task | Resolve | undefined)[];
  readonly #followers: (() => void)[] = [];
  #joined = 0;
  #admitted = 0;
  #started = 0;
  #chain: Promise<unknown> = new Promise((resolve) => this.resolve = resolve);
  #resume: (() => void) | undefined;

  /** `owner.pass` is called as each function ends. `ahead` is the full convoy that this one stands behind. */
  constructor(owner: { pass(): void }, ahead: Convoy | undefined) {
    // Bound to each call's `resolve`, they take half the memory of closures.
    this.#returned = function (result) {
      owner.pass();
      this(result);
    };
    this.#threw = function (error) {
      owner.pass();
      this(Promise.reject(error));
    };
    this.#calls = new Array(2 * (ahead ? Math.min(2 * ahead.#joined, MOST_SEATS) : FEWEST_SEATS));
  }

  get waiting(): number {
    return this.#joined - this.#admitted;
  }

  get isFull(): boolean {
    return 2 * this.#joined === this.#calls.length;
  }

  /** Whether some who were admitted have yet to start. They start a microtask apart. */
  get isStarting(): boolean {
    return this.#started < this.#admitted;
  }

  /** Gives the outcome of `task`, once it has been admitted and has run. */
  join(task: Task): Promise<unknown> {
    const calls = this.#calls;
    const at = 2 * this.#joined++;
    calls[at] = task;
    const outcome = new Promise((resolve) => calls[at + 1] = resolve);
    this.#chain = this.#chain.then(this.#start);
    if (this.#joined % FORK_EVERY === 0) this.#chain.then(noop);
    return outcome;
  }

  /** The oldest who waits has been given its share of the capacity. */
  admit(): void {
    this.#admitted++;
    this.#goOn();
  }

  /** Calls `go` when the last has started. Nobody may be waiting. */
  follow(go: () => void): void {
    this.#followers.push(go);
  }

  /** Turns away all who wait. */
  reject(error: unknown): void {
    const turnedAway = this.#calls.splice(2 * this.#admitted, 2 * this.waiting);
    this.#joined = this.#admitted;
    for (let at = 1; at < turnedAway.length; at += 2) turnedAway[at]!(Promise.reject(error));
    this.#goOn();
  }

  /** The next link of the chain runs when what this returns has resolved. */
  readonly #start = (): unknown => {
    if (!this.isStarting) return; // The link of somebody who was turned away.
    const calls = this.#calls;
    const at = 2 * this.#started;
    const task = calls[at] as Task;
    const resolve = calls[at + 1] as Resolve;
    calls[at] = calls[at + 1] = undefined;
    promised(task).then(this.#returned.bind(resolve), this.#threw.bind(resolve));
    return ++this.#started < this.#admitted ? undefined : this.#halt();
  };

  #halt(): unknown {
    if (this.waiting === 0) return this.#followers.splice(0).forEach((go) => go());
    return {
      then: (resume: () => void) => {
        this.#resume = resume;
        if (this.isStarting || this.waiting === 0) this.#goOn();
      },
    };
  }

  #goOn(): void {
    const resume = this.#resume;
    if (resume === undefined) return;
    this.#resume = undefined;
    resume();
  }
}
