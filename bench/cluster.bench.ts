import { circuitBreaker, ConsecutiveBreaker, handleAll } from "cockatiel";
import Opossum from "opossum";
import { CircuitBreaker, RangeRouter } from "../mod.ts";
import { contest, scaling, timed } from "./measure.ts";

const work = async () => void await undefined;
const ours = new CircuitBreaker();
const cockatiel = circuitBreaker(handleAll, { halfOpenAfter: 60_000, breaker: new ConsecutiveBreaker(5) });
// The other two set no timer per call either.
const opossum = new Opossum(work, { timeout: false });

await contest(
  "`CircuitBreaker.run`",
  {
    async "leasehold"(count) {
      while (count--) await ours.run(work);
    },
    async "cockatiel"(count) {
      while (count--) await cockatiel.execute(work);
    },
    async "opossum"(count) {
      while (count--) await opossum.fire();
    },
  },
  { against: "the faster of cockatiel and opossum", peers: ["cockatiel", "opossum"], floors: [1, 1] },
);
opossum.shutdown();

await scaling("`RangeRouter.locate`", [10_000, 100_000], async (size) => {
  const router = new RangeRouter<number>({ lookup: (key) => Promise.reject(new Error(`${key} was not known`)) });
  for (let start = 0; start < size; start++) router.update({ start, end: start + 1, address: "node" });
  const count = 500_000;
  const locateAll = async () => {
    for (let i = 0; i < count; i++) await router.locate(Math.random() * size);
  };
  return await timed(locateAll) * 1e6 / count;
});
