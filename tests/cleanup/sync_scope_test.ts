import { assert, assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { PassThrough } from "node:stream";
import winston from "winston";
import { ClosedError, flattenErrors, NoopCloser, NotCloseableError, Replaceable, Scope, SyncScope } from "../../mod.ts";
import { flush, takeLogged, test, throwing } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

test("SyncScope: closes newest first, past failures, and throws them all to every caller", () => {
  const log = [];
  const [first, second] = [new Error("first"), new Error("second")];
  const scope = new SyncScope();
  scope.use({ dispose: () => log.push("use") });
  scope.defer(throwing(second));
  assertEquals(scope.adopt("adopt", (value) => log.push(value)), "adopt");
  scope.child().defer(throwing(first));
  assertEquals(scope.use(null), null);
  const error = assertThrows(() => scope.close(), AggregateError, "2 failed");
  assertEquals(flattenErrors(error), [first, second]);
  assertEquals(log, ["adopt", "use"]);
  assertStrictEquals(assertThrows(() => scope[Symbol.dispose]()), error);
});

test("SyncScope: what arrives after the close is closed, and its failure is the cause", () => {
  const scope = new SyncScope();
  scope.close();
  const late = new NoopCloser();
  assertThrows(() => scope.use(late), ClosedError);
  assertThrows(() => scope.adopt(late, (value) => value.close()), ClosedError);
  assertEquals(late.calls, 2);
  const stuck = new Error("stuck");
  assertStrictEquals(assertThrows(() => scope.defer(throwing(stuck)), ClosedError, "stuck").cause, stuck);
  for (const call of [() => scope.child(), () => scope.move(), () => scope.use(null)]) assertThrows(call, ClosedError);
});

test("SyncScope and Replaceable refuse what closes asynchronously as it is added, and leave it open", () => {
  const [asyncScope, stream, writable] = [new Scope(), new PassThrough(), new WritableStream()];
  const refused = [
    asyncScope,
    stream,
    writable,
    new WritableStream().getWriter(),
    new ReadableStream(),
    new ReadableStream().getReader(),
    winston.createLogger(),
    async () => {},
    { async close() {} },
    { async [Symbol.dispose]() {} },
    {},
    42,
  ];
  using scope = new SyncScope();
  using slot = new Replaceable();
  const held = slot.set(new NoopCloser());
  for (const value of refused) {
    assertThrows(() => scope.use(value), NotCloseableError);
    assertThrows(() => slot.set(value), NotCloseableError);
  }
  assertThrows(() => scope.defer(async () => {}), NotCloseableError, "synchronously");
  assertThrows(() => scope.adopt(1, async () => {}), NotCloseableError, "synchronously");
  assertThrows(() => scope.defer(1), TypeError, '"fn" must be a function');
  assertEquals([asyncScope.closed, stream.destroyed, held.calls], [false, false, 0]);
});

test("SyncScope: a step that turns out to give a promise fails the close, and its rejection is reported", async () => {
  const late = new Error("late");
  const scope = new SyncScope();
  scope.defer(() => Promise.reject(late));
  assertThrows(() => scope.close(), AggregateError, "it closes asynchronously");
  await flush();
  assertEquals(takeLogged(), [late]);
});

test("SyncScope: the signal aborts before the first step, in children too, and not for clear()", () => {
  const scope = new SyncScope();
  const cleared = scope.child();
  scope.clear();
  assertEquals([scope.signal.aborted, scope.closed, cleared.signal.aborted], [false, false, true]);
  const grandchild = scope.child().child();
  const taken = scope.child();
  scope.hijack(taken);
  let seen;
  scope.defer(() => seen = [scope.signal.aborted, grandchild.signal.aborted, grandchild.closed]);
  scope.close();
  assertEquals(seen, [true, true, false]);
  assert(scope.signal.reason instanceof ClosedError);
  assertEquals([taken.signal.aborted, taken.closed], [false, false]);
});

test("SyncScope: move hands over the entries and the signal", () => {
  const parent = new SyncScope();
  const scope = parent.child();
  const resource = scope.use(new NoopCloser());
  const { signal } = scope;
  const heir = scope.move();
  parent.close();
  assertEquals([scope.closed, resource.calls, signal.aborted], [true, 0, false]);
  heir.close();
  assertEquals([resource.calls, signal.aborted], [1, true]);
});

test("SyncScope: what a step adds during clear() is kept", () => {
  const scope = new SyncScope();
  const next = new NoopCloser();
  scope.defer(() => scope.use(next));
  scope.clear();
  assertEquals(next.calls, 0);
  scope.close();
  assertEquals(next.calls, 1);
});

test("SyncScope: 1,000 nested children all close, and one more is refused", () => {
  const root = new SyncScope();
  let scope = root;
  for (let depth = 0; depth < 1000; depth++) scope = scope.child();
  assertThrows(() => scope.child(), RangeError, "1000 deep");
  const innermost = scope.use(new NoopCloser());
  root.close();
  assertEquals(innermost.calls, 1);
});

modelTest("SyncScope: under re-entrant and failing steps, each entry closes once and no error is lost", () => {
  const scopes = [new SyncScope()];
  const items = [];
  const [thrown, seen] = [new Set(), new Set()];

  function attempt(call) {
    try {
      return call();
    } catch (error) {
      for (const leaf of flattenErrors(error)) {
        const own = leaf instanceof ClosedError ? leaf.cause : leaf;
        assert(own === undefined || thrown.has(own), `unexpected: ${own}`);
        seen.add(own);
      }
    }
  }

  function add(a, b) {
    const item = { calls: 0, isHijacked: false, scope: pick(scopes, a) };
    item.close = () => {
      item.calls++;
      if (b % 2 === 0 && items.length < 200) pick(Object.values(steps), b / 2)(a, (a + b + 1) % 60);
      if (b % 5 > 0) return;
      const error = new Error("failed");
      thrown.add(error);
      throw error;
    };
    items.push(item);
    attempt(() => a % 2 ? item.scope.use(item) : item.scope.adopt(item, item.close));
  }

  function takeOut(verb, a, b) {
    const item = pick(items, b);
    if (!item) return;
    const { calls, isHijacked } = item;
    const wasHeld = attempt(() => (a % 4 ? item.scope : pick(scopes, a))[verb](item));
    if (calls > 0 || isHijacked) assertEquals(wasHeld, false);
    if (wasHeld && verb === "hijack") item.isHijacked = true;
    if (wasHeld) assertEquals(item.calls, verb === "delete" ? 1 : 0);
  }

  function grow(verb, a) {
    const made = attempt(() => pick(scopes, a)[verb]());
    if (made) scopes.push(made);
  }

  const steps = {
    add,
    addAgain: add,
    addMore: add,
    delete: (a, b) => takeOut("delete", a, b),
    hijack: (a, b) => takeOut("hijack", a, b),
    child: (a) => grow("child", a),
    fresh: () => void scopes.push(new SyncScope()),
    move: (a) => grow("move", a),
    clear: (a) => attempt(() => pick(scopes, a).clear()),
    close: (a) => attempt(() => pick(scopes, a).close()),
  };
  return {
    steps,
    check: () => assert(items.every((item) => item.calls <= (item.isHijacked ? 0 : 1))),
    finish() {
      for (const scope of scopes) attempt(() => scope.close());
      assertEquals(items.map((item) => item.calls), items.map((item) => item.isHijacked ? 0 : 1));
      assertEquals([...thrown].filter((error) => !seen.has(error)), []);
    },
  };
}, 300);
