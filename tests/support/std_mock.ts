// The part of @std/testing/mock that the suite uses, for runtimes that cannot import from JSR.
import { assertEquals } from "./std_assert.ts";

export function spy(fn = () => {}) {
  const calls = [];
  return Object.assign(function (...args) {
    // As in @std, a call is on record only once it has returned or thrown.
    const call = { args };
    try {
      return call.returned = fn.apply(this, args);
    } catch (error) {
      throw call.error = error;
    } finally {
      calls.push(call);
    }
  }, { calls });
}

export function assertSpyCalls(spied, expected) {
  assertEquals(spied.calls.length, expected);
}
