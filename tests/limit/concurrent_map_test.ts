import { assert, assertEquals, assertIsError, assertThrows } from "@std/assert";
import { concurrentMap, retry } from "../../mod.ts";
import {
  abortable,
  delay,
  flush,
  never,
  takeLogged,
  test,
  throwing,
  tick,
  untilAborted,
  watch,
} from "../support/harness.ts";
import { modelTest, takeFrom } from "../support/model.ts";

const collect = (iterable) => watch(Array.fromAsync(iterable));

/** Counts up from 0, and tells how far it was read and whether it was closed. */
function counting(length = Infinity, pause) {
  const source = { read: 0, closed: false };
  function* count() {
    try {
      while (source.read < length) yield source.read++;
    } finally {
      source.closed = true;
    }
  }
  async function* slowly() {
    for (const n of count()) yield await delay(pause, n);
  }
  return Object.assign(source, { items: pause === undefined ? count() : slowly() });
}

test("concurrentMap gives results in order, or as they are ready", async () => {
  const [ordered, unordered] = [true, false].map((ordered) =>
    collect(concurrentMap([30, 10, 5], (ms) => delay(ms, ms), { limit: 2, ordered }))
  );
  const others = [[], "ab", counting(3, 1).items].map((items) =>
    collect(concurrentMap(items, (x) => x, { limit: Infinity }))
  );
  await tick(30);
  assertEquals([ordered.value, unordered.value], [[30, 10, 5], [10, 5, 30]]);
  assertEquals(others.map(({ value }) => value), [[], ["a", "b"], [0, 1, 2]]);
});

test("concurrentMap reads nothing until asked, and only so far behind a slow item or a slow loop", async () => {
  const source = counting();
  const results = concurrentMap(source.items, (n) => delay(n === 0 ? 1000 : 1, n), { limit: 4 });
  assertEquals(source.read, 0);
  const first = watch(results.next());
  await tick(999);
  assertEquals(source.read, 8);
  await tick(1000);
  assertEquals([first.value.value, source.read], [0, 9]);
  await results.return();
  assertEquals(source.closed, true);
});

for (const ending of ["failure", "abort", "break"]) {
  test(`concurrentMap: after a ${ending} the running calls are aborted and waited for, and the source is closed`, async () => {
    const [source, stop, error] = [counting(), abortable(), new Error("boom")];
    let running = 0;
    const fn = async (n, signal) => {
      if (n === 0) return await delay(10);
      if (n === 2 && ending === "failure") await delay(10).then(throwing(error));
      running++;
      await untilAborted(signal).finally(() => delay(50).then(() => running--));
    };
    const loop = watch((async () => {
      for await (const _ of concurrentMap(source.items, fn, { limit: 3, signal: stop.signal })) {
        if (ending === "break") break;
        if (ending === "abort") stop.abort(error);
      }
    })());
    await tick(59);
    assertEquals([loop.state, source.closed], ["pending", false]);
    await tick(1);
    assertEquals([loop.error, running, source.closed], [ending === "break" ? undefined : error, 0, true]);
  });
}

test("concurrentMap throws the first failure, its source's too, and reports the others", async () => {
  const all = collect(concurrentMap([2, 1], (ms) => delay(ms).then(throwing(ms)), { limit: 2 }));
  const broken = collect(
    concurrentMap({ [Symbol.iterator]: () => ({ next: throwing("source") }) }, never, { limit: 1 }),
  );
  await tick(2);
  assertEquals([all.error, broken.error, takeLogged()], [1, "source", [2]]);
});

test("concurrentMap does not wait for a source that is stuck in a read", async () => {
  let closed = false;
  const stop = abortable();
  const items = { [Symbol.asyncIterator]: () => ({ next: never, return: () => (closed = true, never()) }) };
  const loop = collect(concurrentMap(items, never, { limit: 1, signal: stop.signal }));
  await flush();
  stop.abort("stop");
  await flush();
  assertEquals([loop.error, closed], ["stop", true]);
});

test("concurrentMap refuses bad arguments at the call", () => {
  assertThrows(() => concurrentMap(5, never, { limit: 1 }), TypeError, '"items" must be iterable');
  assertThrows(() => concurrentMap([], never, { limit: 0 }), RangeError, '"limit"');
  assertIsError(assertThrows(() => concurrentMap([], never, { concurrency: 2 })), TypeError, 'is called "limit"');
});

modelTest("concurrentMap model: within the limit, each result once, and no call outlives the loop", (a, b, c) => {
  const [limit, ordered, source, stop] = [1 + a % 4, b % 2 === 0, counting(12, c % 2 ? undefined : 1), abortable()];
  const [running, seen, pulls] = [[], [], []];
  const fn = (n) => new Promise((resolve, reject) => running.push((fails) => fails ? reject("failed") : resolve(n)));
  const results = concurrentMap(source.items, fn, { limit, ordered, signal: stop.signal, onError() {} });
  const over = () => assertEquals(running.length, 0);
  const pull = () =>
    void pulls.push(watch(results.next().then(({ done, value }) => done ? over() : seen.push(value), over)));
  const end = (n, fails) => takeFrom(running, n)?.(fails === 0);
  return {
    steps: {
      pull,
      again: pull,
      end,
      endMore: end,
      tick,
      stop: (n) => void (n < 3 ? stop.abort() : n < 6 && pulls.push(watch(results.return().then(over)))),
    },
    check(settled) {
      assert(running.length <= limit && (!settled || source.read - seen.length <= 2 * limit + 1));
      assertEquals(ordered ? seen : seen.length, ordered ? [...seen.keys()] : new Set(seen).size);
    },
    async finish() {
      const closing = watch(results.return());
      for (let i = 0; i < 50; i++) end(0, 1), await tick(1);
      assertEquals([closing.state, running.length, source.closed || source.read === 0], ["fulfilled", 0, true]);
      assertEquals(pulls.filter(({ error }) => error), []);
    },
  };
});

test("concurrentMap: a return during a next aborts the calls, and a source that gives no result fails", async () => {
  const results = concurrentMap([1], (_, signal) => untilAborted(signal), { limit: 1 });
  const next = watch(results.next());
  await results.return();
  const broken = collect(
    concurrentMap({ [Symbol.asyncIterator]: () => ({ next: () => delay(0) }) }, never, { limit: 1 }),
  );
  await tick(1);
  assertEquals(next.value.done, true);
  assertIsError(broken.error, TypeError, "an iterator result");
});

test("concurrentMap cancels and unlocks a quiet ReadableStream on an abort", async () => {
  let cancelled = false;
  const stop = abortable();
  const stream = new ReadableStream({ start: (source) => source.enqueue(1), cancel: () => void (cancelled = true) });
  const loop = collect(concurrentMap(stream, (n) => n, { limit: 2, signal: stop.signal }));
  await flush();
  stop.abort("stop");
  await flush();
  assertEquals([loop.error, cancelled, stream.locked], ["stop", true, false]);
});

test("concurrentMap unlocks a ReadableStream that ends, fails or is left", async () => {
  const ending = new ReadableStream({ pull: (source) => source.close() });
  const failing = new ReadableStream({ pull: (source) => source.error("bad") });
  const endless = new ReadableStream({ pull: (source) => source.enqueue(1) });
  const [ended, failed] = [ending, failing].map((stream) => collect(concurrentMap(stream, (n) => n, { limit: 1 })));
  for await (const _ of concurrentMap(endless, (n) => n, { limit: 1 })) break;
  await flush();
  assertEquals([ended.value, failed.error], [[], "bad"]);
  assertEquals([ending.locked, failing.locked, endless.locked], [false, false, false]);
});

test("concurrentMap closes its source when it is disposed of, or thrown into", async () => {
  for (const end of [(results) => results[Symbol.asyncDispose](), (results) => results.throw("bad").catch(() => {})]) {
    const source = counting();
    const results = concurrentMap(source.items, (_, signal) => untilAborted(signal), { limit: 1 });
    const next = watch(results.next());
    await end(results);
    assertEquals([next.value.done, source.closed], [true, true]);
  }
});

test("concurrentMap aborts the neighbours of a bad item with a cancellation, which retry leaves alone", async () => {
  let attempts = 0;
  const call = (signal) => {
    attempts++;
    return untilAborted(signal);
  };
  const fn = (n, signal) => n === 0 ? retry(() => call(signal)) : Promise.reject("bad");
  const loop = collect(concurrentMap([0, 1], fn, { limit: 2 }));
  await flush();
  assertEquals([loop.error, attempts], ["bad", 1]);
});
