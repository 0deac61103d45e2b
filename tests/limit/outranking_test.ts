// A caller who outranks everyone in the queue, and fits, has nobody to wait for.
import { assertEquals } from "@std/assert";
import { Semaphore } from "../../mod.ts";
import { flush, test, watch } from "../support/harness.ts";
import { modelTest, pick, takeFrom } from "../support/model.ts";

for (const leaks of [true, false]) {
  test(
    `Semaphore: any call passes a heavy waiter of lower priority, even in a full queue (leaks: ${leaks})`,
    async () => {
      for (const maxWaiting of [Infinity, 1]) {
        await using semaphore = new Semaphore(2, { maxWaiting });
        const held = await semaphore.acquire();
        const heavy = watch(semaphore.run(() => {}, { weight: 2, priority: -1 }));
        for (const options of [undefined, {}]) {
          (await semaphore.acquire(options)).release();
          assertEquals(await semaphore.run(() => semaphore.available, options), 0);
        }
        assertEquals(heavy.state, "pending");
        held.release();
        await flush();
        assertEquals(heavy.state, "fulfilled");
      }
    },
    { leaks },
  );
}

modelTest("Semaphore model, with weights and priorities: the first in line enters as soon as it fits", (a) => {
  let free = 2 + a % 3;
  const semaphore = new Semaphore(free);
  const [waiting, inside] = [[], []];
  const admit = () => {
    waiting.sort((x, y) => y.priority - x.priority);
    while (waiting[0]?.weight <= free) {
      free -= waiting[0].weight;
      inside.push(waiting.shift());
    }
  };
  const acquire = (options) => {
    waiting.push({ weight: 1, priority: 0, ...options, call: watch(semaphore.acquire(options)) });
    admit();
  };
  const release = async (n) => {
    await flush();
    const holder = takeFrom(inside, n);
    if (holder === undefined) return;
    holder.call.value.release();
    free += holder.weight;
    admit();
  };
  return {
    steps: {
      plain: () => acquire(undefined),
      ranked: (weight, priority) => acquire({ weight: 1 + weight % 2, priority: pick([-2, -1, -1, 0, 1], priority) }),
      release,
      releaseAnother: release,
    },
    check: () => assertEquals([semaphore.available, semaphore.waiting], [free, waiting.length]),
    async finish() {
      while (inside.length > 0) await release(0);
      await semaphore.close();
    },
  };
});
