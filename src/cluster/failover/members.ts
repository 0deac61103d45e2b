import { explain } from "../../core/aggregate.ts";
import { badOption } from "../../core/options/checks.ts";
import { ConditionWaiters } from "../../core/wait/condition_waiters.ts";
import { NoNodeError, NotFoundError } from "../../core/errors.ts";
import { untracked } from "../../core/lease/leaks.ts";
import { select, type Strategy } from "../../core/select.ts";
import { show } from "../../core/text.ts";
import type { CircuitLease } from "../breaker/circuit_breaker.ts";
import { Node, type NodeContext } from "./node.ts";

const NODES_SHOWN = 5;

export function checkAddresses(action: string, addresses: readonly string[]): readonly string[] {
  if (Array.isArray(addresses) && addresses.every((address) => typeof address === "string")) return addresses;
  throw badOption(action, "nodes", "an array of strings", addresses);
}

/** A cluster's nodes, in the order they were listed, and the choice among them. */
export class Members<T> {
  nodes: Map<string, Node<T>> = new Map();
  /** Calls that are waiting for a node to connect or to become active. */
  readonly waiters: ConditionWaiters = new ConditionWaiters(() => this.describe());
  readonly #cluster: NodeContext<T>;
  readonly #strategy: Strategy;
  #turn = 0;

  constructor(cluster: NodeContext<T>, strategy: Strategy) {
    this.#cluster = cluster;
    this.#strategy = strategy;
  }

  /** Nodes that stay keep their state and their connections. */
  set(addresses: Iterable<string>): void {
    const before = this.nodes;
    const listed = [...new Set(addresses)];
    // A newcomer must pass the check first, unless there is no other node to serve meanwhile.
    const checkFirst = !!this.#cluster.options.check && listed.some((at) => before.get(at)?.state === "active");
    this.nodes = new Map(listed.map((at) => [at, before.get(at) ?? new Node(at, this.#cluster, checkFirst)]));
    for (const node of before.values()) {
      if (this.nodes.has(node.address)) continue;
      node.stop();
      node.retire();
    }
    this.waiters.check();
  }

  find(action: string, address: string): Node<T> {
    const node = this.nodes.get(address);
    if (node) return node;
    throw new NotFoundError(`Cannot ${action}: it has no node ${show(address)}`);
  }

  describe(): string {
    const nodes = [...this.nodes.values()].slice(0, NODES_SHOWN);
    return nodes.map(({ address, state, busy }) => `${address} ${state} with ${busy} in flight`).join(", ");
  }

  get hasActive(): boolean {
    return [...this.nodes.values()].some(({ state, circuit }) => state === "active" && circuit !== "open");
  }

  /**
   * An active node that its breaker lets through, other than the `barred`. If possible it is none of the `failed`, and
   * has a client to spare. Failing that, a `desperate` call gets an inactive one.
   */
  choose(
    candidates: Node<T>[],
    barred: ReadonlySet<Node<T>>,
    failed: ReadonlySet<Node<T>>,
    desperate: boolean,
  ): { node: Node<T>; permit: CircuitLease | undefined } | undefined {
    const { pool } = this.#cluster.options;
    // Only a call's first, free choice takes a turn, or repeats and `runOn` could hand every turn to one node.
    const turn = candidates.length > 1 && barred.size + failed.size === 0 ? this.#turn++ : this.#turn;
    const groups: Node<T>[][] = [];
    for (const node of candidates) {
      const { state, lastResort } = node;
      // Open circuits are left out here, or their turns would all go to one neighbour.
      if (barred.has(node) || (state === "active" && node.circuit === "open")) continue;
      if (state !== "active" && !(desperate && state === "inactive" && lastResort.isOpen)) continue;
      const drawbacks = (state === "active" ? 0 : 4) + (failed.has(node) ? 2 : 0) +
        (pool.isFull?.(node.address) ? 1 : 0);
      (groups[drawbacks] ??= []).push(node);
    }
    for (let rest of groups) {
      while (rest?.length > 0) {
        const node = select(rest, this.#strategy, turn);
        const permit = untracked(() => node.breaker?.tryAcquire());
        // The circuit of an inactive node is reset by its next check anyway.
        if (permit || !node.breaker || node.state !== "active") return { node, permit };
        rest = rest.filter((other) => other !== node);
      }
    }
    return undefined;
  }
}

export function noNodeError<T>(action: string, nodes: Node<T>[], discoveryError: unknown): NoNodeError {
  const lines = nodes.slice(0, NODES_SHOWN).map(({ address, state, circuit, lastError }) =>
    `\n  ${address} (${state === "active" && circuit !== "closed" ? `circuit ${circuit}` : state})` +
    (lastError === undefined ? "" : `: ${explain(lastError)}`)
  );
  const errors = new Map(nodes.map(({ address, lastError }) => [address, lastError]));
  const cause = nodes.length > 0 ? nodes[0]!.lastError : discoveryError;
  const why = nodes.length > 0 ? `no node is available${lines.join("")}` : "it has no nodes";
  return new NoNodeError(`Cannot ${action}: ${why}`, { errors, ...cause !== undefined && { cause } });
}
