import { closeAll, IDPool, NoopCloser, NumberedRegistry, Scope } from "../mod.ts";
import { scaling, timed } from "./measure.ts";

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
  await scaling("Time per item", label, [100_000, 1_000_000], async (size) => {
    // The same number of items at both sizes, so that both pay their share of garbage collection.
    let total = 0;
    for (let done = 0; done < 1_000_000; done += size) total += await timed(() => run(size));
    return total;
  });
}
