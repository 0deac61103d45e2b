/** Into how many lookups one round splits keys that may turn out to share a range. */
const MAX_BATCHES = 4;

/** Splits sorted items into a few runs of neighbours. All but the last have at least `minSize` items. */
export function splitIntoBatches<T>(items: readonly T[], minSize: number): T[][] {
  const size = Math.max(minSize, Math.ceil(items.length / MAX_BATCHES));
  const batches: T[][] = [];
  for (let from = 0; from < items.length; from += size) batches.push(items.slice(from, from + size));
  return batches;
}
