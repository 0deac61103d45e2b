// Ends by itself, after a request that is never answered, while it still holds a lease.
import process from "node:process";
import { DistributedLeases, memoryStore } from "../../src/distributed/mod.ts";

const silent = new DistributedLeases({
  store: { ...memoryStore(), [process.argv[2]]: () => new Promise(() => {}) },
  ttl: 200,
});
await new DistributedLeases().acquire("kept");
await silent.acquire("lock").then((lease) => lease.release()).catch((error) => console.log(error.name));
