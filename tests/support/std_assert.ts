// The part of @std/assert that the suite uses, over node:assert, for runtimes that cannot import from JSR.
import check from "node:assert/strict";

type ErrorClass<E> = abstract new (...args: never[]) => E;

export function assert(condition: unknown, message = "Expected a truthy value"): asserts condition {
  check.ok(condition, message);
}

export function assertEquals<T>(actual: T, expected: T, message?: string): void {
  if (message === undefined) check.deepEqual(actual, expected);
  else check.deepEqual(actual, expected, message);
}

export function assertStrictEquals<T>(actual: unknown, expected: T): void {
  check.equal(actual, expected);
}

export function assertInstanceOf<T>(actual: unknown, type: ErrorClass<T>): asserts actual is T {
  assert(actual instanceof type, `Expected a ${type.name}, got ${actual}`);
}

export function assertStringIncludes(actual: string, expected: string): void {
  assert(actual.includes(expected), `Expected ${JSON.stringify(actual)} to include ${JSON.stringify(expected)}`);
}

export function assertMatch(actual: string, expected: RegExp): void {
  check.match(actual, expected);
}

export function assertIsError<E extends Error>(error: unknown, type?: ErrorClass<E>, includes?: string): void {
  assertInstanceOf(error, Error);
  if (type) assertInstanceOf(error, type);
  if (includes) assertStringIncludes(error.message, includes);
}

export function assertThrows<E extends Error>(fn: () => unknown, type?: ErrorClass<E>, includes?: string): E {
  try {
    fn();
  } catch (error) {
    if (type) assertIsError(error, type, includes);
    return error as E;
  }
  check.fail("Expected the function to throw");
}

/** As in @std, a function that throws instead of rejecting fails the assertion. */
export function assertRejects<E extends Error>(
  fn: () => PromiseLike<unknown>,
  type?: ErrorClass<E>,
  includes?: string,
): Promise<E> {
  return Promise.resolve(fn()).then(() => check.fail("Expected the function to reject"), (error) => {
    if (type) assertIsError(error, type, includes);
    return error;
  });
}
