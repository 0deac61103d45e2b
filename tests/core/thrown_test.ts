// A thrown value may be anything. It must not keep a close from settling, or hide the errors beside it.
import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { it } from "node:test";
import { closeAll, closeAllSync, flattenErrors, retry, Scope, SyncScope, TaskGroup, withTimeout } from "../../mod.ts";
import { runProgram } from "../support/child.ts";
import { delay, test, throwing, tick, watch } from "../support/harness.ts";

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

function withThrowingGetters(error) {
  for (const key of ["name", "message", "stack", "cause", "errors", "code", "error", "suppressed"]) {
    Object.defineProperty(error, key, { get: throwing(new Error("getter")), enumerable: true });
  }
  return error;
}

const VALUES = {
  "a revoked Proxy": revoked,
  "an error whose getters throw": () => withThrowingGetters(new Error("hidden")),
  "such an AggregateError": () => withThrowingGetters(new AggregateError([1])),
  "an object with no prototype": () => Object.create(null),
};

function inScope(scope, steps, options) {
  for (const step of steps.toReversed()) scope.defer(step, options);
  return scope.close();
}

const CLOSES = {
  "closeAll": (steps) => closeAll(steps),
  "closeAll in parallel": (steps) => closeAll(steps, { order: "parallel", timeout: 10 }),
  "Scope": (steps) => inScope(new Scope(), steps),
  "Scope with retries": (steps) => inScope(new Scope(), steps, { retry: { backoff: () => 1 }, timeout: 100 }),
  "TaskGroup"(steps) {
    const group = new TaskGroup();
    for (const step of steps) group.spawn(() => delay(1).then(step));
    return group.join();
  },
};

for (const [name, make] of Object.entries(VALUES)) {
  test(`${name} comes out of every close, with the other errors`, async () => {
    const [odd, plain] = [make(), new Error("plain")];
    const check = (error) => {
      const leaves = flattenErrors(error);
      assert(leaves.length === 2 && leaves[0] === odd && leaves[1] === plain);
      assertStringIncludes(error.message, "plain");
    };
    for (const close of Object.values(CLOSES)) {
      for (const fail of [throwing, (error) => () => Promise.reject(error)]) {
        const closing = watch(close([fail(odd), fail(plain)]));
        await tick(10);
        check(closing.error);
      }
    }
    check(assertThrows(() => closeAllSync([throwing(odd), throwing(plain)])));
    check(assertThrows(() => inScope(new SyncScope(), [throwing(odd), throwing(plain)])));
  });

  test(`${name} is retried, and is reported when it comes late`, async () => {
    const odd = make();
    const retrying = watch(retry(({ attempt }) => attempt < 2 ? Promise.reject(odd) : "ok", { backoff: () => 1 }));
    const late = [];
    watch(withTimeout(1, () => delay(5).then(throwing(odd)), { onError: (error) => void late.push(error) }));
    await tick(5);
    assertEquals([retrying.value, late.length, late[0] === odd], ["ok", 1, true]);
  });
}

test("the message of a failure under nested scopes grows in proportion to their depth", async () => {
  async function messageAt(depth) {
    const root = new Scope();
    let scope = root;
    for (let i = 0; i < depth; i++) scope = scope.child();
    scope.defer(throwing(new Error("disk full")));
    return (await assertRejects(() => root.close(), AggregateError, "disk full")).message;
  }
  assert((await messageAt(200)).length < 11 * (await messageAt(20)).length);
});

it("an error that the console cannot print does not break off a close", async () => {
  const { stdout, status } = await runProgram(`
    const error = Object.defineProperty(new Error("odd"), "stack", { get: crash });
    const pool = new lib.Pool({ create: () => ({}), destroy() { throw error; } });
    (await pool.acquire()).destroy();
    await pause(10);
    await pool.close({ timeout: 5000 });
    console.log("closed");`);
  assertEquals([stdout, status], ["closed\n", 0]);
});
