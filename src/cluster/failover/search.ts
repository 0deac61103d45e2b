import { isCancellation } from "../../core/abort/cancellation.ts";
import { isCrowded } from "../../core/wait/crowding.ts";
import type { Drain } from "../../core/close/drain.ts";
import { untracked } from "../../core/lease/leaks.ts";
import type { Discovery } from "./discovery.ts";
import { type Members, noNodeError } from "./members.ts";
import type { Node } from "./node.ts";
import { Visit } from "./visit.ts";

/** The parts of a cluster that a search looks at. */
export interface ClusterParts<T> {
  readonly drain: Drain;
  readonly members: Members<T>;
  readonly discovery: Discovery | undefined;
}

export interface SearchRequest<T> {
  readonly action: string;
  readonly signal: AbortSignal;
  /** Set if only this node will do. */
  readonly address: string | undefined;
  /** Nodes on which earlier attempts of this call have failed. */
  readonly failedOn: ReadonlySet<Node<T>>;
}

/** What has changed since a search began to wait for the trials of other calls. */
interface TrialNews<T> {
  /** The nodes whose trial has ended. */
  pastTrial(): Node<T>[];
  /** The nodes that have become active, and that the search may use. */
  newlyActive(): Node<T>[];
}

/** The result of a visit that got a client, but was not admitted. */
export const TURNED_AWAY: unique symbol = Symbol();

/** One attempt's search for a node. Nothing is sent before a visit is admitted, so until then moving on is safe. */
export class Search<T> {
  readonly #cluster: ClusterParts<T>;
  readonly #request: SearchRequest<T>;
  /** Nodes that have given this search no client. */
  readonly #excluded = new Set<Node<T>>();
  /** Why a node that is not at fault gave no client: its pool was full, or the connect was cancelled. */
  #blamelessError: unknown;

  constructor(cluster: ClusterParts<T>, request: SearchRequest<T>) {
    this.#cluster = cluster;
    this.#request = request;
  }

  /** Visits node after node until one admits the call. `use` gets a client, tells `visit.onClient`, and uses it. */
  async run<R>(use: (visit: Visit<T>) => Promise<R | typeof TURNED_AWAY>): Promise<R> {
    const { drain, members, discovery } = this.#cluster;
    const { action, signal, address, failedOn } = this.#request;
    if (discovery?.firstAttempt && !this.#hasListedNode()) await discovery.firstAttempt;
    const firstCheck = address === undefined ? undefined : members.nodes.get(address)?.firstCheck;
    if (firstCheck) await firstCheck;

    while (true) {
      signal.throwIfAborted();
      drain.assertOpen(action);
      const candidates = address === undefined ? [...members.nodes.values()] : [members.find(action, address)];
      const allowInactive = this.#allowsInactive();
      const choice = members.choose(candidates, { excluded: this.#excluded, failedOn, allowInactive });
      if (!choice) {
        const onTrial = allowInactive ? candidates.filter((node) => this.#isOnTrial(node)) : [];
        if (onTrial.length === 0) throw this.#blamelessError ?? noNodeError(action, candidates, discovery?.lastError);
        const news = this.#watchTrials(onTrial, candidates);
        await members.waiters.wait(action, () => news.pastTrial().length + news.newlyActive().length > 0, { signal });
        this.#updateExcluded(news);
        continue;
      }

      const visit = new Visit(choice.node, choice.permit);
      choice.node.panicGate.trial?.ended.then(() => members.waiters.check());
      try {
        const result = await untracked(() => use(visit));
        if (result !== TURNED_AWAY) return result;
      } catch (error) {
        if (visit.admitted) throw error;
        if (signal.aborted) {
          if (!visit.isOutdated) visit.node.followConnect();
          throw error;
        }
        this.#onConnectError(visit, error);
      } finally {
        visit.end();
      }
    }
  }

  #hasListedNode(): boolean {
    const { nodes } = this.#cluster.members;
    const { address } = this.#request;
    return address === undefined ? nodes.size > 0 : nodes.has(address);
  }

  #allowsInactive(): boolean {
    // An active node that is only busy is no reason to turn to the sick ones.
    if (this.#blamelessError) return false;
    // `runOn` uses an inactive node only to try again.
    const { address, failedOn } = this.#request;
    return address === undefined || failedOn.size > 0;
  }

  #isOnTrial(node: Node<T>): boolean {
    return node.panicGate.trial !== undefined && !this.#excluded.has(node);
  }

  #watchTrials(onTrial: Node<T>[], candidates: Node<T>[]): TrialNews<T> {
    const { members } = this.#cluster;
    const { address } = this.#request;
    const trials = new Map(onTrial.map((node) => [node, node.panicGate.trial]));
    const wereActive = new Set(candidates.filter((node) => node.state === "active"));
    const willDo = (node: Node<T>) => address === undefined || node.address === address;
    const pastTrial = () => onTrial.filter((node) => node.panicGate.trial !== trials.get(node));
    const newlyActive = () =>
      [...members.nodes.values()].filter((node) => node.state === "active" && !wereActive.has(node) && willDo(node));
    return { pastTrial, newlyActive };
  }

  #updateExcluded(news: TrialNews<T>): void {
    for (const node of news.pastTrial()) {
      // A failed trial counts for every call that waited for it.
      const trialFailed = !node.panicGate.isOpen && !node.panicGate.trial;
      if (trialFailed) this.#excluded.add(node);
    }
    for (const node of news.newlyActive()) this.#excluded.delete(node);
  }

  #onConnectError(visit: Visit<T>, error: unknown): void {
    // Its clients were retired while this call waited for one, which says nothing against asking it again.
    if (visit.isOutdated) return;
    this.#excluded.add(visit.node);
    if (isCrowded(error) || isCancellation(error)) this.#blamelessError = error;
    else visit.node.connectFailed(error);
  }
}
