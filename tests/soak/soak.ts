// Uses every primitive together, on a fake clock, with aborts, timeouts, bad hooks and closes.
// The argument is the number of operations, and SOAK_SEED picks the run.
import FakeTimers from "@sinonjs/fake-timers";
import process from "node:process";
import { setImmediate } from "node:timers/promises";
import { collectGarbage, liveHeap, whole } from "../../bench/measure.ts";
import { below, delay, expect, FAULT, oneIn, random, SEED } from "./chance.ts";
import { createWorld, tolerate } from "./world.ts";

const TOTAL = Number(process.argv[2] ?? 10_000_000);
const [WORKERS, LONGEST_OPERATION] = [200, 120_000];
expect(TOTAL >= 1000, `the number of operations must be 1,000 or more, got ${process.argv[2]}`);

Math.random = random;
const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "performance"] });
process.on("unhandledRejection", (error) => expect(false, `an unhandled rejection: ${error?.stack ?? error}`));

// One world lasts the whole run, so that a slow leak shows. The other is closed under load again and again.
const worlds = [createWorld(), createWorld()];
const pending = new Set();
const counts = { operations: 0, failed: 0, closes: 0 };

function track(promise) {
  const entry = { since: clock.now };
  pending.add(entry);
  return promise.finally(() => pending.delete(entry));
}

async function retire({ close, books }) {
  await close();
  // What a hook delivers after its timeout is destroyed on arrival.
  await delay(1000);
  expect(books.alive === 0, `${books.alive} things outlived their owners`);
  counts.closes++;
}

function bounds() {
  if (oneIn(2)) return undefined;
  if (!oneIn(8)) return { timeout: oneIn(4) ? below(6) : 1000, purpose: `job ${below(4)}` };
  const controller = new AbortController();
  (oneIn(2) ? delay(below(4)) : Promise.resolve()).then(() => controller.abort(FAULT));
  return { signal: controller.signal };
}

async function operate(operations, from) {
  counts.operations++;
  const index = from + below(operations.length - from);
  await operations[index](bounds(), () => {
    if (oneIn(50)) throw FAULT;
    return index + 1 < operations.length && oneIn(3) ? operate(operations, index + 1) : oneIn(12) && delay(below(3));
  });
}

async function work() {
  while (counts.operations < TOTAL) {
    if (oneIn(5000)) track(retire(worlds.splice(1, 1, createWorld())[0]));
    await track(operate(worlds[below(2)].operations, 0).catch((error) => (counts.failed++, tolerate(error))));
  }
}

let [finished, baseline] = [false];
const heap = async () => (collectGarbage(), await setImmediate(), collectGarbage(), liveHeap());
const working = Promise.all(Array.from({ length: WORKERS }, work)).then(() => finished = true);
const turn = async () => {
  await setImmediate();
  clock.tick(1);
  const [oldest] = pending;
  if (oldest) expect(clock.now - oldest.since < LONGEST_OPERATION, "a promise never settled");
};
while (counts.operations < TOTAL) {
  await turn();
  if (counts.operations >= TOTAL / 10) baseline ??= await heap();
}
const growth = await heap() - baseline;
while (!finished) await turn();
await working;
for (const world of worlds) track(retire(world));
while (pending.size > 0) await turn();

expect(clock.countTimers() === 0, `${clock.countTimers()} timers are left`);
expect(counts.failed > 0 && counts.failed < counts.operations / 2, `${counts.failed} operations failed`);
expect(Math.abs(growth) <= 5e6, `the heap changed by ${whole(growth)} bytes`);
console.log(
  `Seed ${SEED}: ${whole(counts.operations)} operations, ${
    whole(counts.failed)
  } planned failures, ${counts.closes} closes.`,
  `The heap changed by ${whole(growth)} bytes after the first tenth.`,
);
