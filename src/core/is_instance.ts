/** `instanceof` for a thrown value. The operator itself throws for a revoked `Proxy`. */
export function isInstance<T>(value: unknown, Class: abstract new (...args: never[]) => T): value is T {
  try {
    return value instanceof Class;
  } catch {
    return false;
  }
}
