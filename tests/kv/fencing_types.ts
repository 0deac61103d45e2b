// Only type-checked, never run.
import type { RemoteLease } from "../../src/distributed/mod.ts";
import type { KeyValue, KeyValueTransaction } from "../../src/kv/mod.ts";

export async function everyWriteTakesALease(kv: KeyValue, tx: KeyValueTransaction, lease: RemoteLease): Promise<void> {
  await kv.put("key", "value", { lease, ttl: 5000 });
  await kv.putMany([["key", "value"]], { lease, ttl: 5000 });
  await kv.compareAndSwap("key", undefined, "value", { lease, ttl: 5000 });
  await kv.delete("key", { lease });
  await kv.deleteMany(["key"], { lease });
  await kv.deleteRange({ prefix: "users/" }, { lease });
  await kv.deleteRange({ prefix: "users/", lease });
  await tx.commit({ lease });
}

export async function slipsAreRefused(kv: KeyValue, tx: KeyValueTransaction, lease: RemoteLease): Promise<void> {
  // @ts-expect-error: a lease is not options.
  await kv.run(() => {}, lease);
  // @ts-expect-error: a lease is not options.
  await kv.begin(lease);
  // @ts-expect-error: a lease is not options.
  await kv.put("key", "value", lease);
  // @ts-expect-error: a lease is not options.
  await kv.deleteRange({}, lease);
  // @ts-expect-error: a lease is not options.
  await tx.commit(lease);
  // @ts-expect-error: a commit has no ttl.
  await tx.commit({ ttl: 5000 });
  // @ts-expect-error: a lease fences the whole transaction.
  tx.put("key", "value", { lease });
}
