import { noop } from "../../core/callbacks.ts";
import { isCancellation } from "../../core/abort/cancellation.ts";
import { isCrowded } from "../../core/wait/crowding.ts";
import type { Drain } from "../../core/close/drain.ts";
import { untracked } from "../../core/lease/leaks.ts";
import type { CircuitLease } from "../breaker/circuit_breaker.ts";
import type { Discovery } from "./discovery.ts";
import { type Members, noNodeError } from "./members.ts";
import type { Node } from "./node.ts";

/** One attempt's search for a node. */
export interface Search<T> {
  action: string;
  signal: AbortSignal;
  /** Set if only this node will do. */
  address: string | undefined;
  /** Nodes on which this call has already failed. */
  failed: ReadonlySet<Node<T>>;
}

/** What `open` gives when `Visit.arrive` has said no. */
export const TURNED_AWAY: unique symbol = Symbol();

/** A call's stay on one node. Once `connected`, it is the user's turn, and nothing moves on by itself. */
export class Visit<T> {
  readonly node: Node<T>;
  readonly era: number;
  permit: CircuitLease | undefined;
  connected = false;
  readonly #circuitEra: number;
  readonly #endTrial: (connected: boolean) => void;

  constructor(node: Node<T>, permit: CircuitLease | undefined) {
    this.node = node;
    this.era = node.era;
    this.permit = permit;
    this.#circuitEra = node.circuitEra;
    this.#endTrial = node.state !== "active" && node.lastResort.needsTrial ? node.lastResort.begin() : noop;
    node.busy++;
  }

  /** The client has come. Says whether the call may still go ahead, since the node may have failed meanwhile. */
  arrive(): boolean {
    const { node } = this;
    if (this.era !== node.era) return false;
    this.#endTrial(true);
    if (this.#circuitEra !== node.circuitEra) {
      this.permit?.release();
      this.permit = untracked(() => node.breaker!.tryAcquire());
      if (!this.permit && node.state === "active") return false;
    }
    return this.connected = true;
  }

  end(): void {
    this.node.busy--;
    this.#endTrial(false);
    this.permit?.release();
  }
}

/** Tries node after node until one connects. Nothing has been sent before that, so moving on is always safe. */
export async function reach<T, R>(
  { drain, members, discovery }: { drain: Drain; members: Members<T>; discovery: Discovery | undefined },
  { action, signal, address, failed }: Search<T>,
  open: (visit: Visit<T>) => Promise<R | typeof TURNED_AWAY>,
): Promise<R> {
  if (discovery?.first && (address === undefined ? members.nodes.size === 0 : !members.nodes.has(address))) {
    await discovery.first;
  }
  const admission = address === undefined ? undefined : members.nodes.get(address)?.admission;
  if (admission) await admission;
  const barred = new Set<Node<T>>();
  /** Why a node that is not at fault gave no client: its pool was full, or the connect was cancelled. */
  let excuse: unknown;
  while (true) {
    signal.throwIfAborted();
    drain.assertOpen(action);
    const candidates = address === undefined ? [...members.nodes.values()] : [members.find(action, address)];
    // An active node that is only busy is no reason to turn to the sick ones. `runOn` does so only to try again.
    const desperate = !excuse && (address === undefined || failed.size > 0);
    const choice = members.choose(candidates, barred, failed, desperate);
    if (!choice) {
      const trying = desperate ? candidates.filter((node) => node.lastResort.trial && !barred.has(node)) : [];
      if (trying.length === 0) throw excuse ?? noNodeError(action, candidates, discovery?.lastError);
      const trials = trying.map((node) => node.lastResort.trial!);
      const wereActive = new Set(candidates.filter(({ state }) => state === "active"));
      const risen = () =>
        [...members.nodes.values()].filter((node) =>
          node.state === "active" && !wereActive.has(node) && (address ?? node.address) === node.address
        );
      const ended = () => trying.filter((node, index) => node.lastResort.trial !== trials[index]);
      await members.waiters.wait(action, () => ended().length + risen().length > 0, { signal });
      // A trial that has failed was this call's too.
      for (const node of ended()) if (!node.lastResort.isOpen && !node.lastResort.trial) barred.add(node);
      for (const node of risen()) barred.delete(node);
      continue;
    }
    const { node } = choice;
    const visit = new Visit(node, choice.permit);
    node.lastResort.trial?.then(() => members.waiters.check());
    try {
      const result = await untracked(() => open(visit));
      if (result !== TURNED_AWAY) return result;
    } catch (error) {
      if (visit.connected) throw error;
      if (signal.aborted) {
        if (visit.era === node.era) node.followConnect();
        throw error;
      }
      // Its clients were retired while this call waited for one, which says nothing against asking it again.
      if (visit.era !== node.era) continue;
      barred.add(node);
      if (isCrowded(error) || isCancellation(error)) excuse = error;
      else node.connectFailed(error);
    } finally {
      visit.end();
    }
  }
}
