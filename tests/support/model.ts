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
 * Tracking leaks switches some shortcuts off, so half the runs go without it, on sequences of their own.
 * MODEL_SEED and MODEL_RUNS explore further than the quick default.
 */
export function modelTest(title, build, runs = 60) {
  const small = fc.noBias(fc.nat(59));
  const script = fc.array(fc.tuple(fc.noBias(fc.nat(999)), small, small, fc.boolean()), { maxLength: 70, size: "max" });
  const configs = fc.array(small, { minLength: 10, maxLength: 10 });
  const play = async (config, operations) => {
    const { steps, check, finish } = build(...config);
    for (const [step, a, b, settle] of operations) {
      const waiting = pick(Object.values(steps), step)(a, b);
      if (waiting) await waiting;
      if (settle) await flush();
      check(settle);
    }
    await finish();
  };
  const seed = Number(process.env.MODEL_SEED ?? 20261220);
  const numRuns = Math.ceil(Number(process.env.MODEL_RUNS ?? runs) / 2);
  for (const [mode, leaks] of [["tracking leaks", true], ["not tracking leaks", false]]) {
    const property = fc.asyncProperty(configs, script, (...plan) => isolated(() => play(...plan), { leaks }));
    it(`${title} (${mode})`, () => fc.assert(property, { seed: leaks ? seed : seed + 1, numRuns }));
  }
}
