import { addWatcher, announceEnd, type EndWatcher, WATCH_END, watchEnd } from "../close/end_watchers.ts";
import { GIVE_BACK } from "./dropped.ts";
import { ReleasedError } from "../errors.ts";
import type { Trace } from "./leaks.ts";
import type { Lease } from "../types.ts";

/** The owner's side of a loan. One per owner, so that a loan allocates no closure. */
export type TakeBack<K> = (token: K, purpose: string | undefined) => void;

/** For reading the value of a lease that has ended. */
export function releasedError(): ReleasedError {
  return new ReleasedError("Cannot use a lease: it has been released");
}

/** The `Lease` behind every owner but `Pool` and `KeyedPool`. `token` is what the owner needs to take it back. */
export class Loan<T, K> implements Lease<T> {
  readonly #value: T;
  readonly #token: K;
  readonly #purpose: string | undefined;
  readonly #trace: Trace | undefined;
  /** Cleared when the loan ends. */
  #takeBack: TakeBack<K> | undefined;
  #watchers: EndWatcher | undefined;

  constructor(value: T, token: K, takeBack: TakeBack<K>, purpose: string | undefined, trace: Trace | undefined) {
    this.#value = value;
    this.#token = token;
    this.#purpose = purpose;
    this.#trace = trace;
    this.#takeBack = takeBack;
    trace?.open(this);
  }

  get value(): T {
    if (this.#takeBack === undefined) throw releasedError();
    return this.#value;
  }

  get released(): boolean {
    return this.#takeBack === undefined;
  }

  release(): void {
    const takeBack = this.#takeBack;
    if (takeBack === undefined) return;
    this.#takeBack = undefined;
    this.#trace?.close();
    if (this.#watchers !== undefined) {
      announceEnd(this.#watchers);
      this.#watchers = undefined;
    }
    takeBack(this.#token, this.#purpose);
  }

  [Symbol.dispose](): void {
    this.release();
  }

  [GIVE_BACK](): void {
    this.release();
  }

  [WATCH_END](watcher: EndWatcher): void {
    if (this.released) watcher.leave();
    else this.#watchers = addWatcher(this.#watchers, watcher);
  }
}

/** A promise of a lease that is ready now. */
export function promiseOf<L extends Lease<unknown>>(lease: L): Promise<L> {
  // Any read tells V8 the lease's shape, and so spares it a search for `then`. Without it, a semaphore's acquire with
  // `using` takes 20 to 30% longer on Deno.
  void lease.release;
  return Promise.resolve(lease);
}

/** Lets one `using` release whichever leases of a batch are still held. */
export function leaseBatch<L extends Lease<unknown>>(leases: L[]): L[] & Disposable {
  const all = [...leases];
  const releaseAll = { value: () => all.forEach((lease) => lease.release()) };
  return Object.defineProperties(leases, {
    [Symbol.dispose]: releaseAll,
    [GIVE_BACK]: releaseAll,
    [WATCH_END]: { value: (watcher: EndWatcher) => watchAll(all, watcher) },
  }) as L[] & Disposable;
}

/** Tells `watcher` once every one of `leases` has ended. */
function watchAll(leases: object[], watcher: EndWatcher): void {
  let remaining = leases.length;
  if (remaining === 0) watcher.leave();
  for (const lease of leases) {
    watchEnd(lease, {
      earlierWatcher: undefined,
      get isHeld() {
        return watcher.isHeld;
      },
      leave() {
        remaining--;
        if (remaining === 0) watcher.leave();
      },
    });
  }
}
