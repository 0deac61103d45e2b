// Counts primes on a pool of two Workers. This file is both the program and the worker.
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

export function workerPool(script: URL): Pool<Worker> {
  const pool: Pool<Worker> = new Pool({
    create() {
      const worker = new Worker(script);
      // A worker can die while it is idle too, and an "error" with no listener would end the whole program.
      const retire = () => pool.invalidate(worker);
      return worker.on("error", retire).on("exit", retire);
    },
    destroy: (worker) => worker.terminate(),
    // A worker that failed, or was given up on, may still answer: the next caller must not get it.
    isBroken: () => true,
    max: 2,
  });
  return pool;
}

/** Sends a question and waits for the answer. Rejects if the worker throws or exits instead. */
export async function ask(worker: Worker, question: unknown): Promise<unknown> {
  const { promise, resolve, reject } = Promise.withResolvers();
  const onExit = (code: number) => reject(new Error(`The worker exited with code ${code} before it answered`));
  worker.on("message", resolve).on("error", reject).on("exit", onExit);
  try {
    worker.postMessage(question);
    return await promise;
  } finally {
    worker.off("message", resolve).off("error", reject).off("exit", onExit);
  }
}

if (!isMainThread) {
  parentPort!.on("message", (below) => parentPort!.postMessage(countPrimes(below)));
} else if (import.meta.main) {
  await using workers = workerPool(new URL(import.meta.url));
  const counts = [10, 1000, 100_000, 10_000_000].map(async (below) => {
    const count = await workers.run((worker) => ask(worker, below));
    return `${count} primes below ${below}`;
  });
  console.log((await Promise.all(counts)).join("\n"));
}
