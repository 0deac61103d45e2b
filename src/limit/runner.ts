import { promised } from "../core/callbacks.ts";
import type { Waiter, WaitQueue } from "../core/wait_queue.ts";
import { Convoy, type Task } from "./convoy.ts";

/** What a waiter wants: a lease of some weight, or to run one function or several, at a weight of 1 each. */
export type Demand = number | Task | Convoy;

/** What a runner needs of its gate. */
interface Host<L> {
  readonly queue: WaitQueue<L | Task, Demand>;
  readonly totals: { acquired: number; waited: number };
  readonly capacity: number;
  readonly used: number;
  takeBack(weight: number, purpose: undefined): void;
}

// Setting up a convoy pays only in a long queue.
const CROWD = 32;

/** Serves `run` with no options, which needs neither a lease nor an async function: together a third of its cost. */
export class Runner<L> {
  /** Those who wait in a convoy behind its first, and so have no place of their own in the queue. */
  riders = 0;
  readonly #gate: Host<L>;
  /** The convoy that was last admitted from. */
  #front: Convoy | undefined;

  constructor(gate: Host<L>) {
    this.#gate = gate;
  }

  /** Calls a function that has its share, and gives that back when it ends. */
  readonly call = (task: Task): Promise<unknown> => promised(task).then(this.#returned, this.#threw);

  /** Queues a function in a first-come queue that has room. */
  join(task: Task): Promise<unknown> {
    const { queue, totals } = this.#gate;
    totals.waited++;
    const last = queue.last?.data;
    if (typeof last === "number" || queue.size + this.riders < CROWD) {
      // `then`, called here, is what carries the caller's async context over to the function.
      return (queue.waitPlainly(task) as Promise<Task>).then(this.call);
    }
    if (typeof last === "object" && !last.isFull) {
      this.riders++;
      return last.join(task);
    }
    const convoy = new Convoy(this, typeof last === "object" ? last : undefined);
    queue.add(convoy);
    return convoy.join(task);
  }

  /** The oldest in the convoy at the head of the queue has been given its share. */
  admit(convoy: Convoy): void {
    convoy.admit();
    if (convoy.waiting > 0) this.riders--;
    else this.#gate.queue.take(convoy);
    if (convoy === this.#front) return;
    this.inTurn(convoy, undefined);
    this.#front = convoy;
  }

  /** Resolves a waiter who has been served, but not before those of a convoy that was ahead of it have started. */
  inTurn<T>(waiter: Waiter<T, Demand>, value: T): void {
    if (this.#front?.isStarting) this.#front.follow(waiter.resolve.bind(waiter, value));
    else waiter.resolve(value);
  }

  /** Gives back a share, by a short cut if it would go straight to the next in a convoy that keeps its place. */
  pass(): void {
    const gate = this.#gate;
    const convoy = this.#front!;
    if (convoy.waiting < 2 || gate.used > gate.capacity) return gate.takeBack(1, undefined);
    gate.totals.acquired++;
    this.riders--;
    convoy.admit();
  }

  readonly #returned = (result: unknown): unknown => {
    this.#gate.takeBack(1, undefined);
    return result;
  };

  readonly #threw = (error: unknown): never => {
    this.#gate.takeBack(1, undefined);
    throw error;
  };
}
