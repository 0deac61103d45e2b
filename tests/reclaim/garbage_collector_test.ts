import { assert, assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { ClosedError, flattenErrors, GarbageCollector, InUseError, NoopCloser, TimeoutError } from "../../mod.ts";
import { delay, flush, takeLogged, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest, pick } from "../support/model.ts";

const BOOM = new Error("boom");

function cache(options) {
  const gc = new GarbageCollector(options);
  const closed = [];
  const add = (name, more) => gc.register(name, { close: (value) => void closed.push(value), ...more });
  return { gc, closed, add };
}

test("a budget takes the least recently used, no more than needed, and nothing in use", async () => {
  const { gc, closed, add } = cache({ maxMemory: 30 });
  const [a, b, c] = ["a", "b", "c", "d", "e"].map((name) => add(name, { memorySize: 10, diskSize: 1 }));
  const held = a.tryAcquire({ purpose: "read" });
  await tick(5);
  b.tryAcquire().release();
  assertEquals(await gc.collect(), { collected: 2, freedMemory: 20, freedDisk: 2, satisfied: true });
  assertEquals([closed, c.tryAcquire(), a.inUse, b.inUse, b.lastUsed - a.lastUsed], [
    ["c", "d"],
    undefined,
    true,
    false,
    5,
  ]);
  assertEquals(gc.stats(), { size: 3, inUse: 1, memory: 30, disk: 3, collected: 2 });
  const closing = watch(gc.close());
  await assertRejects(() => gc.collect(), ClosedError);
  assertThrows(() => add("late"), ClosedError);
  assertEquals([closing.state, b.tryAcquire(), held.value], ["pending", undefined, "a"]);
  held.release();
  await flush();
  assertEquals(closed.toSorted(), ["a", "b", "c", "d", "e"]);
});

test("size 0 exempts a resource from that shortage, an unknown size does not, and collectAll takes all", async () => {
  const { gc, closed, add } = cache({ maxDisk: 5 });
  add("none", { diskSize: 0, memorySize: 99 });
  add("none now", { diskSize: () => 0 });
  add("unknown");
  add("big", { diskSize: 9 });
  using _held = add("held", { diskSize: 6 }).tryAcquire();
  assertEquals([(await gc.collect()).satisfied, closed.splice(0)], [false, ["unknown", "big"]]);
  assertEquals([(await gc.collectAll()).collected, closed.sort()], [2, ["none", "none now"]]);
});

test("a size that is a function is read again at each collection", async () => {
  const { gc, closed, add } = cache({ maxMemory: 10 });
  let size = 5;
  add("growing", { memorySize: () => Promise.resolve(size) });
  await flush();
  assertEquals([gc.stats().memory, (await gc.collect()).collected], [5, 0]);
  size = NaN;
  await assertRejects(() => gc.collect(), AggregateError, '"memorySize()" must be');
  size = 11;
  assertEquals([(await gc.collect()).freedMemory, closed], [11, ["growing"]]);
});

test("overlapping collections close nothing twice and no more than needed, and what is going is not lent", async () => {
  const { gc, closed, add } = cache({ minFreeMemory: 20, probe: { freeMemory: () => 0 } });
  const close = (name) => delay(10).then(() => closed.push(name));
  const [a] = ["a", "b", "c", "d"].map((name) => add(name, { memorySize: 10, close }));
  const first = watch(gc.collect());
  await tick(5);
  const [second, impatient] = [watch(gc.collect()), watch(gc.collect({ timeout: 1 }))];
  assertEquals([a.tryAcquire(), gc.unregister(a)], [undefined, false]);
  await tick(15);
  assertEquals([closed, first.value.satisfied, second.value], [["a", "b"], true, first.value]);
  assertIsError(impatient.error, TimeoutError);
});

test("a veto or a failure leaves a resource registered, and collect rejects with the failures at its end", async () => {
  const { gc, closed, add } = cache({ maxMemory: 2 });
  const vetoes = add("vetoes", { memorySize: 1, close: throwing(new InUseError()) });
  const fails = add("fails", { memorySize: 1, close: throwing(BOOM) });
  add("fine", { memorySize: 1 });
  assertEquals([(await assertRejects(() => gc.collect(), AggregateError)).errors, closed], [[BOOM], ["fine"]]);
  fails.tryAcquire().release();
  assertEquals([gc.unregister(vetoes), gc.unregister(vetoes), vetoes.tryAcquire()], [true, false, undefined]);
  assertEquals([new GarbageCollector().unregister(fails), gc.unregister({})], [false, false]);
  assertEquals((await assertRejects(() => gc.close(), AggregateError)).errors, [BOOM]);
});

test("a close that hangs stays out of reach, and is not made up for by closing others", async () => {
  const { gc, closed, add } = cache({ maxMemory: 1, hookTimeout: 10 });
  const slow = add("slow", { memorySize: 1, close: () => delay(100).then(throwing(BOOM)) });
  add("other", { memorySize: 1 });
  const collecting = watch(gc.collect());
  await tick(99);
  assertIsError(collecting.error.errors[0], TimeoutError, "close a resource");
  assertEquals([slow.tryAcquire(), closed], [undefined, []]);
  await tick(1);
  assertEquals(takeLogged(), [BOOM]);
  slow.tryAcquire().release();
});

test("closing the collector waits for a slow close, and tries again if that fails", async () => {
  const { gc, closed, add } = cache({ hookTimeout: 10, onError() {} });
  const outcomes = [() => delay(15).then(throwing(BOOM)), () => closed.push("again")];
  add("slow", { close: () => outcomes.shift()() });
  watch(gc.collectAll());
  await tick(10);
  const closing = watch(gc.close());
  await tick(5);
  assertEquals([closing.state, closed], ["fulfilled", ["again"]]);
});

test("a veto for one kind of space does not change a resource's place in line for the other", async () => {
  const { gc, closed, add } = cache({ maxMemory: 0, maxDisk: 2 });
  add("older", { memorySize: 0, diskSize: 1 });
  let vetoes = 0;
  const vetoing = add("vetoing", {
    memorySize: 1,
    diskSize: 1,
    close: () => (vetoes++, Promise.reject(new InUseError())),
  });
  await gc.collect();
  add("newer", { memorySize: 0, diskSize: 1 });
  await gc.collect();
  assertEquals([closed, vetoes, gc.unregister(vetoing)], [["older"], 2, true]);
});

test("a probe that fails or talks nonsense is reported, and evicts nothing", async () => {
  for (const freeDisk of [throwing(BOOM), () => NaN, () => "0"]) {
    const { gc, closed, add } = cache({ minFreeDisk: 10, probe: { freeDisk }, interval: 50 });
    const file = add("file", { diskSize: 5 });
    await assertRejects(() => gc.collect(), AggregateError);
    await tick(100);
    assertEquals([takeLogged().length, closed], [2, []]);
    gc.unregister(file);
  }
});

test("memory that is given back late does not make one pass empty the cache", async () => {
  for (const [memorySize, collected, satisfied] of [[10, 3, true], [undefined, 5, false]]) {
    const { gc, add } = cache({ minFreeMemory: 125, probe: { freeMemory: () => 100 } });
    for (let i = 0; i < 20; i++) add(i, { memorySize });
    assertEquals(await gc.collect(), {
      collected,
      freedMemory: collected * (memorySize ?? 0),
      freedDisk: 0,
      satisfied,
    });
  }
});

test("with unknown sizes, a pass stops as soon as the probe is content", async () => {
  const files = Array.from({ length: 20 }, () => new NoopCloser());
  const gone = () => files.filter(({ calls }) => calls > 0).length;
  await using gc = new GarbageCollector({ minFreeDisk: 2, probe: { freeDisk: gone }, interval: 10 });
  for (const file of files) gc.register(file);
  await tick(100);
  assertEquals(gone(), 2);
});

test("contradictory or bad options are refused", () => {
  assertThrows(() => new GarbageCollector({ minFreeMemory: 1 }), TypeError, '"minFreeMemory" is given without');
  assertThrows(() => new GarbageCollector({ minFreeDisk: 1, probe: { freeMemory: () => 1 } }), TypeError, "freeDisk()");
  assertThrows(() => new GarbageCollector({ maxDisk: -1 }), RangeError, '"maxDisk"');
  assertThrows(() => new GarbageCollector({ interval: 0 }), RangeError, '"interval"');
  assertThrows(() => new GarbageCollector().register(1, { diskSize: "1 GB" }), TypeError, '"diskSize"');
});

modelTest("GarbageCollector model: nothing held is closed, nothing is closed twice, the books add up", (config) => {
  const gc = new GarbageCollector({ maxMemory: 4, maxDisk: 6, interval: config % 2 ? 15 : undefined, onError() {} });
  const [things, held, violations] = [[], [], []];
  let finishing = false;
  const close = async (thing) => {
    if (thing.holders || thing.state !== "present") violations.push("closed while held, or twice");
    thing.state = "closing";
    await delay(thing.mood % 4);
    const fails = !finishing && ++thing.mood % 3 === 0;
    thing.state = fails ? "present" : "gone";
    if (fails) throw thing.mood % 2 ? BOOM : new InUseError();
  };
  const register = (a, b) => {
    if (gc.closed) return;
    const thing = { state: "present", holders: 0, mood: b, size: a % 4 };
    const memorySize = b % 2 ? thing.size : () => thing.size;
    thing.handle = gc.register(thing, { close, memorySize, diskSize: pick([0, 2, undefined], b) });
    things.push(thing);
  };
  const release = (a) => {
    for (const lease of held.splice(a % (held.length || 1), 1)) lease.value.holders--, lease.release();
  };
  return {
    steps: {
      register,
      registerMore: register,
      release,
      acquire(a) {
        const lease = pick(things, a)?.handle.tryAcquire();
        if (!lease) return;
        assertEquals(lease.value.state, "present");
        lease.value.holders++;
        held.push(lease);
      },
      unregister: (a) => void (a < 20 && gc.unregister(pick(things, a)?.handle) && (pick(things, a).state = "gone")),
      collect: (a) => void watch(a < 2 ? (finishing = true, gc.close()) : a < 12 ? gc.collectAll() : gc.collect()),
      tick: (a) => tick(a % 10),
    },
    check(settled) {
      assertEquals(violations, []);
      if (!settled) return;
      const live = things.filter(({ state }) => state !== "gone");
      assertEquals([gc.stats().size, gc.stats().inUse], [live.length, live.filter(({ holders }) => holders).length]);
    },
    async finish() {
      finishing = true;
      while (held.length > 0) release(0);
      await tick(300);
      if (!gc.closed) {
        const [{ satisfied }] = await Promise.all([gc.collect(), tick(300)]);
        const memory = things.reduce((sum, { state, size }) => sum + (state === "gone" ? 0 : size), 0);
        assert(satisfied && memory <= 4 && memory === gc.stats().memory);
      }
      await Promise.all([gc.close(), tick(300)]);
      assertEquals([violations, things.filter(({ state }) => state !== "gone").length], [[], 0]);
    },
  };
}, 100);

test("collector: an eviction that fails during the close fails it, though a second try has nothing to do", async () => {
  const full = new Error("disk full");
  const collector = new GarbageCollector();
  let closes = 0;
  collector.register({}, { close: () => closes++ === 0 ? delay(50).then(() => Promise.reject(full)) : undefined });
  watch(collector.collectAll({ timeout: 10 }));
  await tick(10);
  const closing = watch(collector.close());
  await tick(40);
  assertEquals(flattenErrors(closing.error), [full]);
});
