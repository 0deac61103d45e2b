// How a scope learns that one of this package's things has ended, so that it need not keep it.

/**
 * The method by which a scope, a lease or a closer is watched. The watcher is told once closing the thing again would
 * do nothing and could not fail, which may be at once. The symbol is registered, so that a second copy of the package
 * knows it too.
 */
export const WATCH_END: unique symbol = /* @__PURE__ */ Symbol.for("leasehold.watchEnd");

/** A scope's entry. The watchers of one thing form a chain, newest first, so that watching allocates nothing. */
export interface EndWatcher {
  earlierWatcher: EndWatcher | undefined;
  /** Whether its scope still has it. */
  readonly isHeld: boolean;
  /** Takes it out of its scope. */
  leave(): void;
}

/** Has `watcher` told of the end of `resource`, if that is one of this package's things. */
export function watchEnd(resource: object, watcher: EndWatcher): void {
  // `in`, since a proxy for a remote object may answer every read with a function.
  if (WATCH_END in resource && closesAsMade(resource)) (resource[WATCH_END] as (watcher: EndWatcher) => void)(watcher);
}

/** A subclass, wrapper or patch that has its own way of closing may have more to do after ours has ended. */
function closesAsMade(thing: object): boolean {
  let original: object | null = thing;
  while (original && !Object.hasOwn(original, WATCH_END)) original = Object.getPrototypeOf(original);
  const isOriginal = (name: PropertyKey) => Reflect.get(thing, name) === Reflect.get(Object(original), name);
  return [Symbol.dispose, Symbol.asyncDispose, "close", "rollback"].every(isOriginal);
}

/** Puts `watcher` at the head of a chain, and returns it. */
export function addWatcher(chain: EndWatcher | undefined, watcher: EndWatcher): EndWatcher {
  // Otherwise a thing that is handed from scope to scope would remember them all.
  while (chain && !chain.isHeld) chain = chain.earlierWatcher;
  watcher.earlierWatcher = chain;
  return watcher;
}

/** Tells every watcher of a chain that the thing has ended. */
export function announceEnd(chain: EndWatcher | undefined): void {
  for (let watcher = chain; watcher; watcher = watcher.earlierWatcher) watcher.leave();
}
