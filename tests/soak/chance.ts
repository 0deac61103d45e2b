// The soak's source of luck, and of bad luck.
import process from "node:process";

export const SEED = Number(process.env.SOAK_SEED ?? 1);
export const FAULT = new Error("planned fault");

let state = SEED % 2147483646 + 1;

/** A Lehmer generator. */
export const random = () => (state = state * 48271 % 2147483647) / 2147483647;

export const below = (n) => Math.floor(random() * n);

export const oneIn = (n) => below(n) === 0;

export const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function expect(holds, rule) {
  if (holds) return;
  console.error(new Error(`Broken invariant, with SOAK_SEED=${SEED}: ${rule}`));
  process.exit(1);
}

/** Behaves as a hook may: at once, slowly, with a failure, or for far longer than any timeout. */
export function misbehave(then = () => {}) {
  const luck = below(200);
  if (luck < 4) throw FAULT;
  if (luck < 8) return delay(below(3)).then(() => Promise.reject(FAULT));
  if (luck === 8) return delay(300).then(then);
  return luck < 30 ? delay(below(3)).then(then) : then();
}

/** The same, for hooks whose owner must survive their never ending. */
export const misbehaveOrHang = (then) => oneIn(300) ? new Promise(() => {}) : misbehave(then);
