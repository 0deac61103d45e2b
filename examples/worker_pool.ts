// Counts primes on a pool of two Workers. This file is both the program and the worker.
import { once } from "node:events";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { Pool } from "../mod.ts";

function countPrimes(below: number): number {
  const composite = new Uint8Array(below);
  let count = 0;
  for (let n = 2; n < below; n++) {
    if (composite[n]) continue;
    count++;
    for (let multiple = n * n; multiple < below; multiple += n) composite[multiple] = 1;
  }
  return count;
}

if (isMainThread) {
  await using workers = new Pool({
    create: () => new Worker(new URL(import.meta.url)),
    destroy: (worker) => worker.terminate(),
    // A worker that failed, or was given up on, may still answer: the next caller must not get it.
    isBroken: () => true,
    max: 2,
  });
  const counts = [10, 1000, 100_000, 10_000_000].map((below) =>
    workers.run(async (worker) => {
      worker.postMessage(below);
      const [count] = await once(worker, "message");
      return `${count} primes below ${below}`;
    })
  );
  console.log((await Promise.all(counts)).join("\n"));
} else {
  parentPort!.on("message", (below) => parentPort!.postMessage(countPrimes(below)));
}
