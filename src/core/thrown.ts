// Looking at a thrown value. It may be anything, even a revoked `Proxy` or an error whose getters throw, and code that
// is dealing with one failure must not be stopped by a second.

/** A property of any value, or `undefined` if it cannot be read. */
export function fieldOf(value: unknown, key: PropertyKey): unknown {
  try {
    return Object(value)[key];
  } catch {
    return undefined;
  }
}

/** Also of another realm, such as the `node:vm` context that Jest runs tests in. It never throws. */
export function isError(value: unknown): value is Error {
  try {
    return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
  } catch {
    return false;
  }
}

/** `instanceof` for a thrown value. The operator itself throws for a revoked `Proxy`. */
export function isInstance<T>(value: unknown, Class: abstract new (...args: never[]) => T): value is T {
  try {
    return value instanceof Class;
  } catch {
    return false;
  }
}
