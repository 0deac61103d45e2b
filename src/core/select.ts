export type Strategy = "round-robin" | "ordered" | "random" | "least-busy";

/** Picks one of `items`, which is not empty. `turn` goes up by one with each pick. */
export function select<T extends { readonly busy: number }>(items: readonly T[], strategy: Strategy, turn: number): T {
  const { length } = items;
  if (strategy === "ordered") return items[0]!;
  if (strategy === "random") return items[Math.floor(Math.random() * length)]!;
  let best = items[turn % length]!;
  // Starting from the turn spreads out the ties.
  for (let i = 1; i < length && strategy === "least-busy"; i++) {
    const item = items[(turn + i) % length]!;
    if (item.busy < best.busy) best = item;
  }
  return best;
}
