import { handleAll, retry as cockatielRetry } from "cockatiel";
import pRetry from "p-retry";
import { closeAll, IDPool, NoopCloser, NumberedRegistry, retry, Scope, SyncScope } from "../mod.ts";
import { contest, scaling, timed } from "./measure.ts";

const [first, second] = [new NoopCloser(), new NoopCloser()];
const step = () => void first.calls--;

await contest("A `Scope`: make it, `use` twice, `defer` once, close", {
  async "leasehold"(count) {
    while (count--) {
      const scope = new Scope();
      scope.use(first);
      scope.use(second);
      scope.defer(step);
      await scope.close();
    }
  },
  async "`AsyncDisposableStack`"(count) {
    while (count--) {
      const stack = new AsyncDisposableStack();
      stack.use(first);
      stack.use(second);
      stack.defer(step);
      await stack.disposeAsync();
    }
  },
}, { peers: ["`AsyncDisposableStack`"], floors: [1.5, 1.5], floorsOnBun: [0.8, 0.8] });

await contest("A `SyncScope`: the same", {
  "leasehold"(count) {
    while (count--) {
      const scope = new SyncScope();
      scope.use(first);
      scope.use(second);
      scope.defer(step);
      scope.close();
    }
  },
  "`DisposableStack`"(count) {
    while (count--) {
      const stack = new DisposableStack();
      stack.use(first);
      stack.use(second);
      stack.defer(step);
      stack.dispose();
    }
  },
}, { peers: ["`DisposableStack`"], floors: [1.5, 1.5], floorsOnBun: [0.6, 0.6] });

const third = new NoopCloser();

await contest("`closeAll` of three resources", {
  async "leasehold"(count) {
    while (count--) await closeAll([first, second, third]);
  },
  async "`AsyncDisposableStack`"(count) {
    while (count--) {
      const stack = new AsyncDisposableStack();
      stack.use(first);
      stack.use(second);
      stack.use(third);
      await stack.disposeAsync();
    }
  },
}, { peers: ["`AsyncDisposableStack`"], floors: [2, 2], floorsOnBun: [1.2, 1.2] });

const work = async () => void await undefined;
const policy = cockatielRetry(handleAll, { maxAttempts: 2 });

await contest("`retry`, succeeding at once", {
  async "leasehold"(count) {
    while (count--) await retry(work, { maxAttempts: 3 });
  },
  async "cockatiel"(count) {
    while (count--) await policy.execute(work);
  },
  async "p-retry"(count) {
    while (count--) await pRetry(work, { retries: 2 });
  },
}, { against: "the faster of cockatiel and p-retry", peers: ["cockatiel", "p-retry"], floors: [0.9, 0.9] });

// A stride with no factor in common with the size visits every index once, out of order.
const scattered = (i: number, size: number) => i * 7919 % size;

const cases: Record<string, (size: number) => unknown> = {
  "`IDPool` get, put scattered, get"(size) {
    const ids = new IDPool();
    for (let i = 0; i < size; i++) ids.get();
    for (let i = 0; i < size; i++) ids.put(scattered(i, size) + 1);
    for (let i = 0; i < size; i++) ids.get();
  },
  "`NumberedRegistry` register, lock, unregister"(size) {
    const registry = new NumberedRegistry<number>();
    for (let i = 0; i < size; i++) registry.register(i, i);
    for (let i = 0; i < size; i++) registry.lock(scattered(i, size), "bench").release();
    for (let i = 0; i < size; i++) registry.unregister(i, "done");
  },
  "`closeAll`": (size) => closeAll(Array.from({ length: size }, () => new NoopCloser())),
  "`Scope` use and close"(size) {
    const scope = new Scope();
    for (let i = 0; i < size; i++) scope.use(new NoopCloser());
    return scope.close();
  },
};

for (const [label, run] of Object.entries(cases)) {
  await scaling(label, [100_000, 1_000_000], async (size) => {
    // The same number of items at both sizes, so that both pay their share of garbage collection.
    let total = 0;
    for (let done = 0; done < 1_000_000; done += size) total += await timed(() => run(size));
    return total;
  });
}
