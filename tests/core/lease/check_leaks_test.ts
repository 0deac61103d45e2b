import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import * as lib from "../../../mod.ts";
import { checkLeaks, closerFn, finalizerFn, IDPool, LeakError, Scope, SyncScope, trackLeaks } from "../../../mod.ts";
import { test as testWith, throwing } from "../../support/harness.ts";
import { modelTest, pick } from "../../support/model.ts";

// These tests leak on purpose.
const test = (title, body) => testWith(title, body, { leaks: false });

const create = () => ({});
const holding = (scope) => (scope.defer(() => {}), scope);
const end = (thing) => (thing[Symbol.asyncDispose] ?? thing[Symbol.dispose]).call(thing);

const THINGS = {
  'scope "jobs"': () => holding(new Scope({ name: "jobs" })),
  "SyncScope": () => holding(new SyncScope()),
  "Replaceable": () => new lib.Replaceable(),
  "closer": () => closerFn(() => {}),
  "finalizer": () => finalizerFn(() => {}),
  'listener for "order"': () => lib.listen(new EventTarget(), "order", () => {}),
  'pool "orders"': () => new lib.Pool({ name: "orders", create }),
  "keyed pool": () => new lib.KeyedPool({ create }),
  "shared pool": () => new lib.SharedPool({ create }),
  "object pool": () => new lib.ObjectPool({ create }),
  "cluster": () => new lib.Cluster({ nodes: ["a"], pool: new lib.SharedPool({ create }) }),
  "ID pool": () => new IDPool().lease(),
  "asyncLeaseOf": () => lib.asyncLeaseOf(1, () => {}),
};

for (const [label, make] of Object.entries(THINGS)) {
  test(`checkLeaks: a forgotten ${label} is reported once, at its line, and a closed one is not`, async () => {
    let thing;
    const { message } = await assertRejects(() => checkLeaks(() => void (thing = make())), LeakError);
    const [heading, first, frame] = message.split("\n");
    assert(/^1 (thing|lease) is still open:$/.test(heading) && first.startsWith(`${label}, `), message);
    assertStringIncludes(frame, "check_leaks_test.ts");
    await end(thing);
    assertEquals(await checkLeaks(async () => (await end(make()), "result")), "result");
  });

  test(`checkLeaks: a ${label} in a forgotten scope is not reported apart`, async () => {
    const tracker = trackLeaks({ unclosed: true });
    const thing = make();
    const outer = new Scope({ name: "outer" });
    outer.child().use(thing);
    assertEquals(tracker.open().map(({ owner }) => owner), ['scope "outer"']);
    await outer.close();
    tracker[Symbol.dispose]();
  });
}

test("checkLeaks: the function's own error comes out as it is, and tracking stops", async () => {
  const failure = new Error("expected 1, got 2");
  const failing = async () => {
    await new lib.Mutex().acquire();
    throw failure;
  };
  assertStrictEquals(await assertRejects(() => checkLeaks(failing)), failure);
  assertStrictEquals(await assertRejects(() => checkLeaks(throwing(failure))), failure);
  await assertRejects(() => checkLeaks(), TypeError, '"fn"');
  assertThrows(() => trackLeaks({ unclosed: "yes" }), TypeError, '"unclosed"');
});

test("checkLeaks: an empty scope, a moved one, a failed close and our own inner parts are no leaks", async () => {
  const store = new lib.ResourceStore();
  await checkLeaks(async () => {
    new Scope();
    holding(new SyncScope()).move().close();
    await closerFn(throwing(new Error("failed"))).close().catch(() => {});
    await new lib.Transaction({ commit() {}, rollback() {} }).commit();
    lib.holdUntilSent(new Request("http://localhost/"), new Response("unread"), () => {});
    await store.claim("kept", ({ scope }) => void holding(scope));
  });
  await store.close();
});

test("plain trackLeaks minds only leases, even beside a tracker that minds more", () => {
  const [plain, strict] = [trackLeaks(), trackLeaks({ unclosed: true })];
  const scope = new SyncScope();
  scope.use(new IDPool().lease());
  assertEquals([plain, strict].map((tracker) => tracker.open().map(({ owner }) => owner)), [["ID pool"], [
    "SyncScope",
  ]]);
  assertThrows(() => strict[Symbol.dispose](), LeakError, "1 thing is still open");
  scope.close();
  plain[Symbol.dispose]();
});

modelTest("a tracker reports something exactly while something is open, and closing that closes all", () => {
  const tracker = trackLeaks({ unclosed: true });
  const [scopes, finalizers] = [[new SyncScope()], []];
  let open = 0;
  const inOpenScope = (step) => (a, b) => void (pick(scopes, a).closed || step(pick(scopes, a), b));
  const steps = {
    scope: () => void scopes.push(new SyncScope()),
    finalizer() {
      open++;
      finalizers.push(finalizerFn(() => void open--));
    },
    use: inOpenScope((scope, b) => scope.use(pick(finalizers, b))),
    nest: inOpenScope((scope, b) => scope.use(pick(scopes, b))),
    child: inOpenScope((scope) => scopes.push(scope.child())),
    move: inOpenScope((scope) => scopes.push(scope.move())),
    hijack: (a, b) => void pick(scopes, a).hijack(pick(finalizers, b)),
    close: (a) => pick([...scopes, ...finalizers], a).close(),
  };
  return {
    steps,
    check() {
      const reported = tracker.open();
      assert(open === 0 || reported.length > 0);
      assert(reported.filter(({ owner }) => owner === "finalizer").length <= open);
    },
    finish() {
      for (const thing of [...scopes, ...finalizers]) thing.close();
      tracker[Symbol.dispose]();
    },
  };
});
