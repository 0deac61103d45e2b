// A user's program that needs only the root entry, and nothing but web-standard APIs.
import { CancellableLifetime, closeAll, IDPool, Pool, TaskGroup, TimeoutError, trackLeaks } from "@leasehold/leasehold";

async function work(): Promise<string> {
  using leaks = trackLeaks();
  const [ids, log] = [new IDPool(), [] as string[]];
  {
    await using jobs = new CancellableLifetime();
    await using pool = new Pool({ create: () => ({ id: ids.get(), close: () => void log.push("closed") }), max: 2 });
    await using group = new TaskGroup({ limit: 4 });
    const sum = await Promise.all([1, 2, 3, 4].map(() => group.spawn(() => jobs.run(() => pool.run(({ id }) => id)))));
    using first = await pool.acquire();
    using _second = await pool.acquire();
    const error: unknown = await pool.acquire({ timeout: 5 }).catch((error) => error);
    const blamed = leaks.open()[0]?.stack.split("\n")[0]?.includes("heart.");
    log.push(`${sum.length} jobs, ${first.value.id <= 2}, ${error instanceof TimeoutError}, ${blamed}`);
  }
  await closeAll([() => log.push("done")]);
  return log.join("; ");
}

export const result: string = await work();
console.log(result);
