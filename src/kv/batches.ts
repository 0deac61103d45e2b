/** etcd's default for `--max-txn-ops`. */
export const MAX_OPERATIONS = 128;
/** In base64, and well within etcd's default for `--max-request-bytes`. */
const MAX_BYTES = 1_500_000;

/** Splits a list into batches that etcd takes. */
export function batchesOf<T>(items: Iterable<T>): T[][] {
  const batches: T[][] = [];
  let bytes = 0;
  for (const item of items) {
    const { length } = JSON.stringify(item);
    const last = batches.at(-1);
    bytes += length;
    if (last && last.length < MAX_OPERATIONS && bytes <= MAX_BYTES) last.push(item);
    else {
      batches.push([item]);
      bytes = length;
    }
  }
  return batches;
}
