import fc from "fast-check";
import process from "node:process";
import { it } from "node:test";
import { flush, isolated } from "./harness.ts";

export const pick = (items, n) => items[n % items.length];

export const takeFrom = (items, n) => items.splice(n % (items.length || 1), 1)[0];

/**
 * Runs random sequences of `steps`, each given two small numbers, with `check` after
 * every one and `finish` at the end. `build` gets `config` numbers to choose options by.
 * Steps often share a tick; `check` is told when promises have settled instead.
 * MODEL_SEED and MODEL_RUNS explore further than the quick default.
 */
export function modelTest(title, build, runs = 60) {
  const small = fc.noBias(fc.nat(59));
  const script = fc.array(fc.tuple(fc.noBias(fc.nat(999)), small, small, fc.boolean()), { maxLength: 70, size: "max" });
  const property = fc.asyncProperty(
    fc.array(small, { minLength: 10, maxLength: 10 }),
    script,
    (config, operations) =>
      isolated(async () => {
        const { steps, check, finish } = build(...config);
        for (const [step, a, b, settle] of operations) {
          const waiting = pick(Object.values(steps), step)(a, b);
          if (waiting) await waiting;
          if (settle) await flush();
          check(settle);
        }
        await finish();
      }, { leaks: config[9] % 2 === 0 }),
  );
  const seed = Number(process.env.MODEL_SEED ?? 20261220);
  it(title, () => fc.assert(property, { seed, numRuns: Number(process.env.MODEL_RUNS ?? runs) }));
}
