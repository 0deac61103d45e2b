// What every benchmark shares. A benchmark prints rows as JSON, and run.ts sets the runtimes side by side.
import process from "node:process";

const ROUNDS = 7;

export const isNode: boolean = !("Deno" in globalThis) && !("Bun" in globalThis);

export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1]!;

export const whole = (value: number): string => Math.round(value).toLocaleString("en");

export function collectGarbage(): void {
  const { Bun, gc } = globalThis as { Bun?: { gc(now: boolean): void }; gc?: () => void };
  Bun ? Bun.gc(true) : gc!();
}

/** Bytes of live heap. */
export async function heapUsed(): Promise<number> {
  for (let i = 0; i < 3; i++) {
    await new Promise((resolve) => setTimeout(resolve, 10));
    collectGarbage();
  }
  return await liveHeap();
}

/** The same, for a caller who has just collected. */
export async function liveHeap(): Promise<number> {
  const jsc = "bun:jsc";
  return process.versions.bun ? (await import(jsc)).heapSize() : process.memoryUsage().heapUsed;
}

/** Milliseconds that `work` takes. */
export async function timed(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Runs the cases in turn, round after round, and gives each one's median. The first round only warms up. */
export async function interleave<K extends string>(
  cases: Record<K, () => number | Promise<number>>,
  rounds = ROUNDS,
  collecting = true,
): Promise<Record<K, number>> {
  const samples = (Object.keys(cases) as K[]).map((name) => ({ name, values: [] as number[] }));
  for (let round = 0; round <= rounds; round++) {
    for (const { name, values } of round % 2 ? samples : samples.toReversed()) {
      if (collecting) collectGarbage();
      const value = await cases[name]();
      if (round > 0) values.push(value);
    }
  }
  return Object.fromEntries(samples.map(({ name, values }) => [name, median(values)])) as Record<K, number>;
}

export function row(table: string, label: string, text: string): void {
  console.log(JSON.stringify({ table, label, text }));
}

/** A row with a target. A miss is marked, and fails the run. */
export function target(table: string, label: string, value: number, sign: "≥" | "≤", goal: number, unit = "×"): void {
  const met = sign === "≥" ? value >= goal : value <= goal;
  const text = (unit === "×" ? value.toFixed(value < 0.1 ? 3 : 2) : whole(value)) + unit;
  row(table, `**${label}** (target ${sign} ${goal}${unit})`, met ? `**${text}**` : `**${text}, missed**`);
  if (!met) process.exitCode = 1;
}

/** Compares the time per operation at two sizes. `run` gives nanoseconds per operation. */
export async function scaling(
  table: string,
  label: string,
  [small, large]: [number, number],
  run: (size: number) => number | Promise<number>,
): Promise<void> {
  const ns = await interleave({ small: () => run(small), large: () => run(large) }, 3);
  row(table, `${label}, ns at ${whole(small)} / ${whole(large)}`, `${whole(ns.small)} / ${whole(ns.large)}`);
  target(table, `${label}, growth`, ns.large / ns.small, "≤", 3);
}

/**
 * Nanoseconds per operation when `tasks` loops run side by side for about 100 ms. Each
 * case brings a loop of its own, so that no call site in it is shared with another library.
 */
export async function perOperation(tasks: number, loop: (count: number) => Promise<void>): Promise<number> {
  const run = async (each: number) =>
    await timed(() => Promise.all(Array.from({ length: tasks }, () => loop(each)))) * 1e6 / (each * tasks);
  // A forced collection throws compiled code away, so each sample warms up again, which also sizes it.
  let each = Math.ceil(5000 / tasks);
  for (const nanoseconds of [20e6, 100e6]) each = Math.max(20, Math.ceil(nanoseconds / await run(each) / tasks));
  return await run(each);
}

/** Runs each loop with 1 task and with 1,000, prints a row for each, and gives the figures to `compare`. */
export async function contest<K extends string>(
  title: string,
  loops: Record<K, (count: number) => Promise<void>>,
  compare: (table: string, ns: Record<K, number>, tasks: number) => void,
): Promise<void> {
  for (const tasks of [1, 1000]) {
    const table = `${title}, ${whole(tasks)} ${tasks === 1 ? "task" : "tasks"}, ns`;
    const names = Object.keys(loops) as K[];
    const cases = names.map((name) => [name, () => perOperation(tasks, loops[name])]);
    const ns = await interleave<K>(Object.fromEntries(cases));
    for (const name of names) row(table, name, whole(ns[name]));
    compare(table, ns, tasks);
  }
}

export async function floor(count: number): Promise<void> {
  while (count--) {
    await undefined;
    await undefined;
  }
}
