import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { DistributedLeases, etcdStore, memoryStore, redisStore } from "../../src/distributed/mod.ts";
import { test } from "../support/harness.ts";
import { captureWarnings } from "./warnings.ts";

const send = () => Promise.resolve(null);
const release = (lease) => lease.release();

class Settings {
  prefix = "app";
  colour = "red";
}

const SLIPS = {
  "a ttl for acquire": [/acquire.*"ttl"/, (leases, name) => leases.acquire(name, { ttl: 5 }).then(release)],
  "a misspelt limit for tryAcquire": [
    /"max".*limit/,
    (leases, name) => leases.tryAcquire(name, { max: 2 }).then(release),
  ],
  "a store for run": [/"store"/, (leases, name) => leases.run(name, () => {}, { store: memoryStore() })],
  "a prefix in an instance of a class": [/"prefix"/, (leases, name) => leases.run(name, () => {}, new Settings())],
  "a prefix for holders": [/holders.*"prefix"/, (leases, name) => leases.holders(name, { prefix: "app" })],
  "an unknown option of close": [/close.*"force"/, () => new DistributedLeases().close({ force: true })],
  "a limit for the constructor": [/"limit"/, () => new DistributedLeases({ limit: 2 }).close()],
  "a store that is undefined": [/"store" is undefined/, () => new DistributedLeases({ store: undefined }).close()],
  "a prefix for redisStore": [/Redis store.*no options/, () => redisStore(send, { prefix: "app" })],
  "a ttl for memoryStore": [/memory store.*no options/, () => memoryStore({ ttl: 5 })],
  "a ttl for etcdStore": [/etcd store.*"ttl"/, () => etcdStore({ endpoints: ["http://127.0.0.1:1"], ttl: 5 })],
};

for (const [title, [expected, slip]] of Object.entries(SLIPS)) {
  test(`${title} gets one warning`, async () => {
    using warnings = captureWarnings();
    await using leases = new DistributedLeases();
    await slip(leases, "one");
    await slip(leases, "another");
    assertEquals(warnings.lines.length, 1);
    assertMatch(warnings.lines[0], expected);
  });
}

test("the options that are documented get no warning", async () => {
  using warnings = captureWarnings();
  const leases = new DistributedLeases({ store: memoryStore(), ttl: 100, prefix: "app", name: "jobs", onError() {} });
  const wait = { signal: new AbortController().signal, timeout: 10 };
  await leases.run("lock", () => leases.holders("lock", wait), { ...wait, limit: 2, purpose: "test" });
  await leases.close(wait);
  [send].map(redisStore);
  assertEquals(warnings.lines, []);
});

test("a store in place of the options is refused, since the locks would stay in this process", () => {
  class Store {
    claim() {}
    renew() {}
  }
  for (const store of [redisStore(send), new Store()]) {
    assertThrows(() => new DistributedLeases(store), TypeError, "{ store }");
  }
});
