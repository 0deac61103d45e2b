// Commands in a row, as a script runs them, against node:child_process.
import { spawn as spawnChild } from "node:child_process";
import { once } from "node:events";
import { run, spawn } from "../src/system/mod.ts";
import { floor, interleave, isLeftOut, row, timed } from "./measure.ts";

const COMMANDS = 20;
const ROUNDS = 21;

function inARow(command: () => Promise<unknown>): () => Promise<number> {
  return () =>
    timed(async () => {
      for (let i = 0; i < COMMANDS; i++) await command();
    });
}

/** `ours` and `node:child_process` each run `true`. The second row leaves out the runtime's price for a new group. */
async function compare(title: string, ours: () => Promise<unknown>, stdio: "ignore" | "pipe"): Promise<void> {
  if (isLeftOut(title)) return;
  const ms = await interleave({
    ours: inARow(ours),
    plain: inARow(() => once(spawnChild("true", [], { stdio }), "close")),
    detached: inARow(() => once(spawnChild("true", [], { stdio, detached: true }), "close")),
  }, ROUNDS);
  for (const [name, time] of Object.entries(ms)) console.error(`  ${title}, ${name}, ms: ${time.toFixed(1)}`);
  const label = `${COMMANDS} commands by ${title}`;
  // On Deno the price of a new group is most of the time, and is not ours to keep down.
  if ("Deno" in globalThis) row(label, `${(ms.ours / ms.plain).toFixed(2)}×`);
  else floor(label, ms.ours / ms.plain, "≤", 1.4);
  floor(`${label}, against \`detached: true\``, ms.ours / ms.detached, "≤", 1.4);
}

await compare("`spawn`", async () => {
  await using child = await spawn("true");
  await child.exited;
}, "pipe");

await compare("`run`", () => run("true", [], { capture: true }), "pipe");
