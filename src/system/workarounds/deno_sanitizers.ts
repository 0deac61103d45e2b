// The sanitizers of Deno 2.9 fail a test that leaves a child running, even one that is unreferenced.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import { deno } from "../deno.ts";

/** Whether `deno test` runs this code. Anywhere else, `Deno.test` is a stub that has no parameters. */
export function isUnderDenoTest(): boolean {
  return (deno()?.test?.length ?? 0) > 0;
}
