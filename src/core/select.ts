export type Strategy = "round-robin" | "ordered" | "random" | "least-busy";

/** Picks one of `items`, which is not empty. `turn` goes up by one with each pick. */
export function select<T extends { readonly busy: number }>(items: readonly T[], strategy: Strategy, turn: number): T {
  const { length } = items;
  if (strategy === "ordered") return items[0]!;
  if (strategy === "random") return items[Math.floor(Math.random() * length)]!;
  const inTurn = items[turn % length]!;
  if (strategy === "round-robin") return inTurn;
  // Starting from the turn spreads out the ties.
  let leastBusy = inTurn;
  for (let i = 1; i < length; i++) {
    const item = items[(turn + i) % length]!;
    if (item.busy < leastBusy.busy) leastBusy = item;
  }
  return leastBusy;
}
