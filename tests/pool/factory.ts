import { deepStrictEqual } from "node:assert";
import { KeyedPool, Pool, SharedPool } from "../../mod.ts";

/** Makes numbered resources, and keeps count of them. `before` runs in each create, and may wait or throw. */
export function factory(before = () => {}) {
  const books = {
    calls: 0,
    made: [],
    destroyed: [],
    errors: [],
    options: {
      create(...args) {
        const make = () => {
          books.made.push({ id: books.made.length + 1, key: args.length > 1 ? args[0] : undefined });
          return books.made.at(-1);
        };
        const waiting = before(++books.calls, args.at(-1));
        return waiting ? waiting.then(make) : make();
      },
      destroy: (value, reason) => books.destroyed.push(`${value.id} ${reason}`),
      onError: (error) => books.errors.push(error),
    },
    assertAllDestroyed: () =>
      deepStrictEqual(
        books.destroyed.map((entry) => parseInt(entry)).sort((a, b) => a - b),
        books.made.map(({ id }) => id),
      ),
  };
  return books;
}

// A keyed pool seen through one key, so that a test can run against every kind.
function atKey(pool) {
  const keyed = ["acquire", "tryAcquire", "run", "invalidate", "warm"].map((
    verb,
  ) => [verb, (...args) => pool[verb]("k", ...args)]);
  return {
    ...Object.fromEntries(keyed),
    stats: () => pool.stats(),
    close: (options) => pool.close(options),
    [Symbol.asyncDispose]: () => pool[Symbol.asyncDispose](),
  };
}

export const EXCLUSIVE = {
  Pool: (options) => new Pool(options),
  KeyedPool: (options) => atKey(new KeyedPool(options)),
};
export const ALL = { ...EXCLUSIVE, SharedPool: (options) => atKey(new SharedPool(options)) };

export const acquireMany = (pool, count, options) =>
  Promise.all(Array.from({ length: count }, () => pool.acquire(options)));

export const releaseAll = (leases) => leases.forEach((lease) => lease.release());

export const idOf = (pool) => pool.run(({ id }) => id);
