import { GarbageCollector } from "../mod.ts";
import { scaling, timed } from "./measure.ts";

const ROUNDS = 2000;

await scaling("`GarbageCollector`, evicting 10 entries", [100_000, 1_000_000], async (size) => {
  const gc = new GarbageCollector({ maxMemory: size / 2 });
  const fill = (count: number, memorySize: number) => {
    while (count--) gc.register(count, { memorySize, diskSize: 1 });
  };
  // The older half takes no memory, so a collector that walked past them would show it here.
  fill(size / 2, 0);
  fill(size / 2, 1);
  let ms = 0;
  for (let round = 0; round < ROUNDS; round++) {
    fill(10, 1);
    ms += await timed(() => gc.collect());
  }
  if (gc.stats().collected !== ROUNDS * 10) throw new Error(`${gc.stats().collected} entries were evicted`);
  return ms * 1e6 / ROUNDS;
});
