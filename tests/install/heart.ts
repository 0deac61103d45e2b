// A user's program that needs only the root entry, and nothing but web-standard APIs.
import {
  asyncLeaseOf,
  CancellableLifetime,
  closeAll,
  IDPool,
  leaseOf,
  listen,
  Pool,
  RefCounted,
  Replaceable,
  SyncScope,
  TaskGroup,
  TimeoutError,
  trackLeaks,
} from "@leasehold/leasehold";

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

async function own(): Promise<string> {
  const log: string[] = [];
  const target = new EventTarget();
  const shared = new RefCounted({ create: () => "shared", destroy: (name) => log.push(name) });
  {
    await using _last = asyncLeaseOf("async", async (name) => log.push(await Promise.resolve(name)));
    using scope = new SyncScope();
    scope.use(shared.lease());
    scope.delete(scope.use(shared.lease()));
    const current = scope.use(new Replaceable());
    for (const value of ["old", "new"]) current.set(leaseOf(value, (name) => log.push(name)));
    scope.use(listen(target, "ping", (event) => log.push(event.type)));
    target.dispatchEvent(new Event("ping"));
  }
  target.dispatchEvent(new Event("ping"));
  return log.join(", ");
}

export const result: string = `${await work()}; ${await own()}`;
console.log(result);
