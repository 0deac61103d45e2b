// The part of @std/testing/mock that the suite uses, for runtimes that cannot import from JSR.
import { assertEquals } from "./std_assert.ts";

export function spy(fn = () => {}) {
  const calls = [];
  return Object.assign(function (...args) {
    calls.push({ args });
    return fn.apply(this, args);
  }, { calls });
}

export function assertSpyCalls(spied, expected) {
  assertEquals(spied.calls.length, expected);
}
