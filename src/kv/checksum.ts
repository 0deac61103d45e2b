import type { Checksum, KeyValueEntry } from "./types.ts";

async function digestOf({ key, value }: KeyValueEntry): Promise<Uint8Array> {
  const head = new TextEncoder().encode(`${key.length}:`);
  const whole = new Uint8Array(head.length + key.length + value.length);
  whole.set(head);
  whole.set(key, head.length);
  whole.set(value, head.length + key.length);
  return new Uint8Array(await crypto.subtle.digest("SHA-256", whole));
}

export async function checksumOf(entries: AsyncIterable<KeyValueEntry>): Promise<Checksum> {
  const sum = new Uint8Array(32);
  let count = 0;
  let bytes = 0;
  for await (const entry of entries) {
    const digest = await digestOf(entry);
    for (let at = 0; at < sum.length; at++) sum[at]! ^= digest[at]!;
    count++;
    bytes += entry.key.length + entry.value.length;
  }
  return { checksum: Array.from(sum, (byte) => byte.toString(16).padStart(2, "0")).join(""), count, bytes };
}
