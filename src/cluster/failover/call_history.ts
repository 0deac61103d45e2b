import { isAbortError } from "../../core/abort/cancellation.ts";
import type { Node } from "./node.ts";
import type { Visit } from "./visit.ts";

/**
 * What the attempts of one call have met, and what that means for the nodes. A request that fails wherever it goes
 * must not take every node with it, so a call counts against one breaker at most, and ejects one node at most.
 */
export class CallHistory<T> {
  /** The next attempt avoids these if it can. */
  readonly failedOn: Set<Node<T>> = new Set();
  #countedByBreaker: Node<T> | undefined;
  #blamed: Node<T> | undefined;

  recordSuccess(visit: Visit<T>): void {
    visit.permit?.succeed();
    if (!visit.isOutdated) visit.node.callAnswered();
  }

  /** Any error but a cancellation goes to the breaker, which has its own idea of what a failure is. */
  reportToBreaker({ node, permit }: Visit<T>, error: unknown): void {
    if (!permit) return;
    this.#countedByBreaker ??= node;
    if (this.#countedByBreaker !== node) return;
    if (node.state === "active") node.lastError = error;
    permit.fail(error);
  }

  /** An error that does not say that the node is down is an answer, which shows that it is up. An abort is not. */
  recordOrdinaryError(visit: Visit<T>, error: unknown): void {
    if (!visit.isOutdated && !isAbortError(error)) visit.node.callAnswered();
  }

  /** The first node that seems down is blamed. If another seems down too, the fault is more likely the call's. */
  recordNodeFailure(visit: Visit<T>, error: unknown): void {
    if (visit.isOutdated) return;
    if (!this.#blamed) {
      this.#blamed = visit.node;
      visit.node.callFailed(error);
    } else if (this.#blamed !== visit.node) {
      this.#blamed.withdrawBlame();
    }
  }
}
