import { newQueue } from "@henrygd/queue";
import { newQueue as newContextQueue } from "@henrygd/queue/async-storage";
import { getSemaphore } from "@henrygd/semaphore";
import { Semaphore as MutexSemaphore } from "async-mutex";
import { Sema } from "async-sema";
import pLimit from "p-limit";
import { pMapIterable } from "p-map";
import { concurrentMap, Limiter, Semaphore } from "../mod.ts";
import { contest } from "./measure.ts";

const capacity = 10;
const ours = new Semaphore(capacity);
const [mutex, sema, henrygd] = [new MutexSemaphore(capacity), new Sema(capacity), getSemaphore("bench", capacity)];

await contest(
  "`Semaphore` acquire and release",
  {
    async "leasehold"(count) {
      while (count--) {
        const lease = await ours.acquire();
        await undefined;
        lease.release();
      }
    },
    async "leasehold, with `using`"(count) {
      while (count--) {
        using _lease = await ours.acquire();
        await undefined;
      }
    },
    async "async-mutex"(count) {
      while (count--) {
        const [, release] = await mutex.acquire();
        await undefined;
        release();
      }
    },
    async "async-sema"(count) {
      while (count--) {
        await sema.acquire();
        await undefined;
        sema.release();
      }
    },
    async "@henrygd/semaphore"(count) {
      while (count--) {
        await henrygd.acquire();
        await undefined;
        henrygd.release();
      }
    },
  },
  { peers: ["async-mutex"], floors: [1.5, 1.5] },
  {
    against: "the faster semaphore that hands out no lease",
    peers: ["async-sema", "@henrygd/semaphore"],
    floors: [0.6, 0.6],
  },
);

const [limiter, limit, queue] = [new Limiter({ limit: capacity }), pLimit(capacity), newQueue(capacity)];
const work = async () => void await undefined;

await contest(
  "`Semaphore.run`",
  {
    async "leasehold"(count) {
      while (count--) await ours.run(work);
    },
    async "leasehold, a fixed `Limiter`"(count) {
      while (count--) await limiter.run(work);
    },
    async "p-limit"(count) {
      while (count--) await limit(work);
    },
    async "@henrygd/queue"(count) {
      while (count--) await queue.add(work);
    },
  },
  { peers: ["p-limit"], floors: [1, 1] },
  { against: "@henrygd/queue, which drops the async context", peers: ["@henrygd/queue"] },
);

function* upTo(count: number): Generator<number> {
  while (count--) yield count;
}

await contest("`concurrentMap`", {
  async "leasehold"(count) {
    for await (const _ of concurrentMap(upTo(count), work, { limit: capacity }));
  },
  async "p-map's `pMapIterable`"(count) {
    for await (const _ of pMapIterable(upTo(count), work, { concurrency: capacity, backpressure: 2 * capacity }));
  },
}, { peers: ["p-map's `pMapIterable`"], floors: [1, 1] });

// Last and apart, since this peer's use of async hooks slows down whatever runs after it.
const contextQueue = newContextQueue(capacity);

await contest("`Semaphore.run`", {
  async "leasehold"(count) {
    while (count--) await ours.run(work);
  },
  async "@henrygd/queue/async-storage"(count) {
    while (count--) await contextQueue.add(work);
  },
}, { peers: ["@henrygd/queue/async-storage"], floors: [1, 1] });
