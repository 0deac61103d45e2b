// What every benchmark shares. A benchmark prints rows as JSON, and run.ts sets the runtimes side by side.
import process from "node:process";

const ROUNDS = 7;

/** How far a timed ratio moves between runs on a shared machine. */
const NOISE = 0.2;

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

/** A row of the benchmark's table. */
export function row(label: string, text: string): void {
  console.log(JSON.stringify({ label, text }));
}

/** A row that `--check` judges. */
function judged(label: string, text: string, floor: string, holds: boolean): void {
  console.log(JSON.stringify({ label, text, brokenFloor: holds ? undefined : floor }));
}

/** BENCH_ONLY narrows a benchmark to the rows with that text. */
export const isLeftOut = (title: string): boolean => !title.includes(process.env.BENCH_ONLY ?? "");

const times = (value: number) => value.toFixed(value < 0.1 ? 3 : 2);

/** A row whose figure must be at least, or at most, `limit`. Only a figure that was timed is allowed the noise. */
export function floor(label: string, value: number, sign: "≥" | "≤", limit: number, unit = "×"): void {
  const text = (unit === "×" ? times(value) : whole(value)) + unit;
  const noise = ["×", " ms", "%"].includes(unit) ? NOISE : 0;
  const holds = sign === "≥" ? value >= limit * (1 - noise) : value <= limit * (1 + noise);
  judged(label, text, `${sign} ${limit}${unit}`, holds);
}

/** Compares the time per operation at two sizes. `run` gives nanoseconds per operation. */
export async function scaling(
  label: string,
  [small, large]: [number, number],
  run: (size: number) => number | Promise<number>,
): Promise<void> {
  if (isLeftOut(label)) return;
  const ns = await interleave({ small: () => run(small), large: () => run(large) }, 3);
  console.error(`  ${label}, ns: ${whole(ns.small)} at ${whole(small)}, ${whole(ns.large)} at ${whole(large)}`);
  floor(`${label}: growth from ${whole(small)} to ${whole(large)}`, ns.large / ns.small, "≤", 3);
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

/** One row of a contest. */
export interface Comparison<K> {
  /** How the row names the peers. Default: their own names. */
  against?: string;
  /** The fastest of these is the one compared with. */
  peers: K[];
  /** Default: "leasehold". */
  ours?: K;
  /** The least ratios, with 1 task and with 1,000. */
  floors?: [number, number];
  /** The same for Bun, where they differ. */
  floorsOnBun?: [number, number];
}

/** Runs each loop with 1 task and with 1,000, and makes a row of each comparison. The times go to standard error. */
export async function contest<K extends string>(
  title: string,
  loops: Record<K, (count: number) => Promise<void>>,
  ...comparisons: Comparison<NoInfer<K>>[]
): Promise<void> {
  if (isLeftOut(title)) return;
  const names = Object.keys(loops) as K[];
  const results: Record<K, number>[] = [];
  for (const tasks of [1, 1000]) {
    const cases = names.map((name) => [name, () => perOperation(tasks, loops[name])]);
    results.push(await interleave<K>(Object.fromEntries(cases)));
  }
  for (const name of names) {
    console.error(`  ${title}, ${name}, ns: ${results.map((ns) => whole(ns[name])).join(" / ")}`);
  }
  for (const { peers, against = peers.join(), ours = "leasehold" as K, floors, floorsOnBun } of comparisons) {
    const ratios = results.map((ns) => Math.min(...peers.map((peer) => ns[peer])) / ns[ours]);
    const label = `${title}${ours === "leasehold" ? "" : ` ${ours}`}, against ${against}`;
    const text = `${ratios.map(times).join(" / ")}×`;
    const least = (process.versions.bun ? floorsOnBun : undefined) ?? floors ?? [0, 0];
    judged(label, text, `≥ ${least.join(" / ")}×`, ratios.every((ratio, i) => ratio >= least[i]! * (1 - NOISE)));
  }
}

/** Nanoseconds per operation of loops that wait for a server. Its speed drifts, so they take many short turns. */
export async function turnByTurn<K extends string>(
  loops: Record<K, (count: number) => Promise<void>>,
  batch: number,
): Promise<Record<K, number>> {
  const names = Object.keys(loops) as K[];
  for (const name of names) await loops[name](50 * batch);
  const cases = names.map((name) => [name, async () => await timed(() => loops[name](batch)) * 1e6 / batch]);
  const ns = await interleave<K>(Object.fromEntries(cases), 301, false);
  for (const name of names) console.error(`  ${name}, µs: ${whole(ns[name] / 1000)}`);
  return ns;
}
