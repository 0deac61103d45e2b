// Offers a real HTTP backend three times what it can serve, while its capacity goes from 20 to 5 and back.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { Agent, get } from "node:http";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { aimd, type LimitAlgorithm, Limiter, vegas } from "../mod.ts";
import { lineCharts } from "./chart.ts";
import { floor, isNode, median, row, whole } from "./measure.ts";

const CAPACITIES = [20, 5, 20];
const [SERVICE_TIME, PHASE, OVERLOAD] = [50, 5000, 3];
// A client without a limit still has only so many sockets; the rest of its requests wait in its own queue.
const SOCKETS = 500;
/** What `aimd` is told is overload, since it does not look at latency. */
const TOO_SLOW = SERVICE_TIME * 2;

interface Call {
  /** When it ended, from the start of the run. */
  time: number;
  latency: number;
  limit: number;
}

async function run(limit: number | LimitAlgorithm, capacities: number[], phase: number, dropAfter = Infinity) {
  const backend = spawn("node", ["bench/backend.ts", `${SERVICE_TIME}`], { stdio: ["pipe", "pipe", "inherit"] });
  const port = Number(String((await once(backend.stdout, "data"))[0]));
  const agent = new Agent({ keepAlive: true, maxSockets: SOCKETS, maxFreeSockets: SOCKETS });
  const limiter = new Limiter({ limit });
  const calls: Call[] = [];
  const start = performance.now();
  const clock = () => performance.now() - start;
  const call = () => {
    const [permit, sent] = [limiter.tryAcquire(), clock()];
    if (!permit) return;
    get({ host: "127.0.0.1", port, agent }, (response) =>
      response.resume().on("end", () => {
        const latency = clock() - sent;
        latency > dropAfter ? permit.drop() : permit.release();
        calls.push({ time: clock(), latency, limit: limiter.limit });
      }));
  };
  for (const [index, capacity] of capacities.entries()) {
    backend.stdin.write(`${capacity}\n`);
    for (let due = index * phase; clock() < (index + 1) * phase; await sleep(1)) {
      for (; due <= clock(); due += SERVICE_TIME / capacity / OVERLOAD) call();
    }
  }
  await limiter.close({ timeout: 120_000 });
  agent.destroy();
  backend.stdin.end();
  await once(backend, "exit");
  const between = (from: number, to: number) => calls.filter(({ time }) => time >= from && time < to);
  const rates = capacities.map((_, index) => between(index * phase, (index + 1) * phase).length * 1000 / phase);
  const p99 = calls.map(({ latency }) => latency).sort((a, b) => a - b)[Math.floor(calls.length * 0.99)]!;
  return { rates, p99, between };
}

// The runs mostly wait on timers, and each has a backend of its own, so a few can go side by side.
const bestRates = new Map<number, number>();
for (const capacity of new Set(CAPACITIES)) {
  const runs = await Promise.all([1, 1.25, 2].map((times) => run(Math.ceil(capacity * times), [capacity], PHASE)));
  bestRates.set(capacity, Math.max(...runs.map(({ rates }) => rates[0]!)));
}
const [withVegas, withAimd] = await Promise.all([
  run(vegas(), CAPACITIES, PHASE),
  run(aimd(), CAPACITIES, PHASE, TOO_SLOW),
]);
const unlimited = await run(Number.MAX_SAFE_INTEGER, CAPACITIES, PHASE);

const best = CAPACITIES.map((capacity) => bestRates.get(capacity)!);
row("best fixed limit of each phase, requests/s", best.map(whole).join(" / "));
for (
  const [name, { rates, p99 }] of Object.entries({ "no limit": unlimited, "`vegas`": withVegas, "`aimd`": withAimd })
) {
  row(`${name}, requests/s`, rates.map(whole).join(" / "));
  row(`${name}, p99 in ms`, whole(p99));
}
const share = ({ rates }: { rates: number[] }) => Math.min(...rates.map((rate, phase) => rate / best[phase]!));
row("`aimd` throughput against the best, in its worst phase", `${share(withAimd).toFixed(2)}×`);
floor("`vegas` throughput against the best, in its worst phase", share(withVegas), "≥", 0.85);
floor("`vegas` p99 against no limit", withVegas.p99 / unlimited.p99, "≤", 0.5);

if (process.argv.includes("--write") && isNode) {
  const times = Array.from({ length: CAPACITIES.length * PHASE / 100 }, (_, i) => i * 100);
  const line = ({ between }: typeof unlimited, figure: "limit" | "latency") =>
    times.flatMap((time): [number, number][] => {
      const values = between(time, time + 100).map((call) => call[figure]);
      return values.length > 0 ? [[time / 1000, median(values)]] : [];
    });
  const both = (figure: "limit" | "latency") => ({ vegas: line(withVegas, figure), aimd: line(withAimd, figure) });
  const capacity = times.map((time): [number, number] => [time / 1000, CAPACITIES[Math.floor(time / PHASE)]!]);
  const svg = lineCharts(times.length / 10, [
    { title: "Limit", top: 50, lines: { ...both("limit"), capacity } },
    { title: "Median latency, ms", top: 400, lines: { ...both("latency"), "no limit": line(unlimited, "latency") } },
  ]);
  writeFileSync("docs/adaptive.svg", svg);
}
