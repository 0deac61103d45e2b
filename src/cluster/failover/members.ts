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

/** Which nodes one call may have, and which it would rather not. */
export interface ChoiceRules<T> {
  /** Never chosen. */
  readonly excluded: ReadonlySet<Node<T>>;
  /** Chosen only if no other node in the same state will do. */
  readonly failedOn: ReadonlySet<Node<T>>;
  /** Whether an inactive node may be chosen if no active one will do. */
  readonly allowInactive: boolean;
}

export interface Choice<T> {
  readonly node: Node<T>;
  readonly permit: CircuitLease | undefined;
}

// Each drawback outweighs all the lesser ones together.
const PENALTY = { inactive: 4, failedBefore: 2, full: 1 };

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
    const keepsActiveNode = listed.some((address) => before.get(address)?.state === "active");
    const firstState = this.#cluster.options.check && keepsActiveNode ? "inactive" : "active";
    const nodeAt = (address: string) => before.get(address) ?? new Node(address, this.#cluster, firstState);
    this.nodes = new Map(listed.map((address) => [address, nodeAt(address)]));
    for (const node of before.values()) {
      if (this.nodes.has(node.address)) continue;
      node.stop();
      node.retireConnections();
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

  /** The best of the candidates that its breaker lets through. The strategy decides among equals. */
  choose(candidates: Node<T>[], rules: ChoiceRules<T>): Choice<T> | undefined {
    const turn = this.#turn;
    // Only a call's first, free choice takes a turn, or repeats and `runOn` could hand every turn to one node.
    const isFreeChoice = candidates.length > 1 && rules.excluded.size === 0 && rules.failedOn.size === 0;
    if (isFreeChoice) this.#turn++;

    for (const equals of this.#rank(candidates, rules)) {
      let left = equals;
      while (left.length > 0) {
        const node = select(left, this.#strategy, turn);
        const permit = untracked(() => node.breaker?.tryAcquire());
        // The circuit of an inactive node is reset by its next check anyway.
        if (permit || !node.breaker || node.state !== "active") return { node, permit };
        left = left.filter((other) => other !== node);
      }
    }
    return undefined;
  }

  /** The eligible nodes in groups of equal penalty, best first. */
  #rank(candidates: Node<T>[], rules: ChoiceRules<T>): Node<T>[][] {
    const byPenalty: Node<T>[][] = [];
    for (const node of candidates) {
      if (!isEligible(node, rules)) continue;
      let penalty = 0;
      if (node.state !== "active") penalty += PENALTY.inactive;
      if (rules.failedOn.has(node)) penalty += PENALTY.failedBefore;
      if (this.#cluster.options.pool.isFull?.(node.address)) penalty += PENALTY.full;
      byPenalty[penalty] ??= [];
      byPenalty[penalty]!.push(node);
    }
    return byPenalty.filter((group) => group !== undefined);
  }
}

function isEligible<T>(node: Node<T>, { excluded, allowInactive }: ChoiceRules<T>): boolean {
  if (excluded.has(node)) return false;
  // Open circuits are left out here, or their turns would all go to one neighbour.
  if (node.state === "active") return node.circuit !== "open";
  return node.state === "inactive" && allowInactive && node.panicGate.isOpen;
}

export function noNodeError<T>(action: string, nodes: Node<T>[], discoveryError: unknown): NoNodeError {
  const lines = nodes.slice(0, NODES_SHOWN).map((node) => `\n  ${whyUnavailable(node)}`);
  const errors = new Map(nodes.map(({ address, lastError }) => [address, lastError]));
  const cause = nodes.length > 0 ? nodes[0]!.lastError : discoveryError;
  const why = nodes.length > 0 ? `no node is available${lines.join("")}` : "it has no nodes";
  return new NoNodeError(`Cannot ${action}: ${why}`, cause === undefined ? { errors } : { errors, cause });
}

function whyUnavailable<T>({ address, state, circuit, lastError }: Node<T>): string {
  const condition = state === "active" && circuit !== "closed" ? `circuit ${circuit}` : state;
  const detail = lastError === undefined ? "" : `: ${explain(lastError)}`;
  return `${address} (${condition})${detail}`;
}
