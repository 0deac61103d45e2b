import { untracked } from "../../core/lease/leaks.ts";
import type { CircuitLease } from "../breaker/circuit_breaker.ts";
import type { Node } from "./node.ts";
import type { Trial } from "./panic_mode_gate.ts";

/** A call's stay on one node, from the moment that the node is chosen. */
export class Visit<T> {
  readonly node: Node<T>;
  /** The leave of the node's breaker, if it has one and has given it. */
  permit: CircuitLease | undefined;
  /** Once this is set it is the user's turn, and a failure no longer moves on to another node by itself. */
  admitted = false;
  readonly #connectionGeneration: number;
  readonly #circuitGeneration: number;
  readonly #trial: Trial | undefined;

  constructor(node: Node<T>, permit: CircuitLease | undefined) {
    this.node = node;
    this.permit = permit;
    this.#connectionGeneration = node.connectionGeneration;
    this.#circuitGeneration = node.circuitGeneration;
    if (node.state !== "active" && node.panicGate.needsTrial) this.#trial = node.panicGate.beginTrial();
    node.busy++;
  }

  /** Whether the node's connections have been retired since it began. How it ends then says nothing of the node. */
  get isOutdated(): boolean {
    return this.#connectionGeneration !== this.node.connectionGeneration;
  }

  /** The client has come. Sets `admitted`, unless the node has failed or its circuit has opened meanwhile. */
  onClient(): void {
    if (this.isOutdated) return;
    const { node } = this;
    this.#trial?.end("connected");
    if (this.#circuitGeneration !== node.circuitGeneration) {
      this.permit?.release();
      this.permit = untracked(() => node.breaker!.tryAcquire());
      if (!this.permit && node.state === "active") return;
    }
    this.admitted = true;
  }

  end(): void {
    this.node.busy--;
    this.#trial?.end("not connected");
    this.permit?.release();
  }
}
