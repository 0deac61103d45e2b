// What every store must do. `wait` lets the store's time pass, and `ttl` is the shortest that it honours exactly.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { DistributedLeases } from "../../src/distributed/mod.ts";

const claimOf = (key, more) => ({ key, id: crypto.randomUUID(), limit: 1, ttl: 60_000, purpose: undefined, ...more });

export const CONFORMANCE = {
  async "grants the lowest free slot up to the limit, with growing tokens"({ store }) {
    const claims = [1, 2, 3, 4].map((n) => claimOf("slots", { limit: 3, purpose: `job ${n}` }));
    const grants = [];
    for (const claim of claims) grants.push(await store.claim(claim));
    const { limit, holders } = grants.pop();
    assertEquals([grants.map(({ slot }) => slot), limit], [[1, 2, 3], 3]);
    assertEquals(holders.sort((a, b) => a.slot - b.slot)[1], { ...grants[1], purpose: "job 2" });
    assertEquals(await store.claim(claims[0]), grants[0]);
    await store.release(claims[1]);
    grants.push(await store.claim(claims[3]));
    for (const claim of claims) await store.release(claim);
    assertEquals([grants[3].slot, await store.holders("slots")], [2, []]);
    grants.push(await store.claim(claims[0]));
    assert(grants.every(({ token }, i) => i === 0 || token > grants[i - 1].token));
    await store.release(claims[0]);
  },

  async "gives each slot to one of many who claim at once"({ store }) {
    const claims = Array.from({ length: 20 }, () => claimOf("race", { limit: 5 }));
    const results = await Promise.all(claims.map((claim) => store.claim(claim)));
    assertEquals(results.flatMap(({ slot }) => slot ?? []).sort(), [1, 2, 3, 4, 5]);
    await Promise.all(claims.map((claim) => store.release(claim)));
  },

  async "expires a claim that is not renewed, which then can neither return nor touch the next"({ store, ttl, wait }) {
    const [kept, dead, next] = [1, 2, 3].map(() => claimOf("expiry", { limit: 2, ttl }));
    await store.claim(kept);
    const { token } = await store.claim(dead);
    for (let i = 0; i < 6; i++) {
      await wait(ttl / 4);
      assert(await store.renew(kept));
    }
    assertEquals([await store.renew(dead), (await store.holders("expiry")).length], [false, 1]);
    const grant = await store.claim(next);
    await store.release(dead);
    assert(grant.slot === 2 && grant.token > token && await store.renew(next));
    await wait(ttl * 1.5);
    assertEquals([await store.renew(kept), await store.holders("expiry")], [false, []]);
  },

  async "gives a lock's token as it is stored, and ignores the release of an expired lock"({ store, ttl, wait }) {
    const [dead, next] = [claimOf("lock", { limit: 1, ttl }), claimOf("lock", { limit: 1 })];
    const first = await store.claim(dead);
    assertEquals(await store.holders("lock"), [{ slot: 1, token: first.token, purpose: undefined }]);
    assertEquals(await store.claim(dead), first);
    await wait(2 * ttl);
    const second = await store.claim(next);
    await store.release(dead);
    assert(second.token > first.token);
    assertEquals(await store.holders("lock"), [{ slot: 1, token: second.token, purpose: undefined }]);
    await store.release(next);
  },

  async "tells callers who disagree on the limit, until the name is free"({ store }) {
    await using leases = new DistributedLeases({ store });
    await leases.run("limit", async () => {
      await assertRejects(() => leases.acquire("limit"), RangeError, '"limit" must be 3, as its holders gave, got 1');
      await assertRejects(() => leases.tryAcquire("limit", { limit: 9 }), RangeError);
    }, { limit: 3 });
    await leases.run("limit", () => {});
  },

  async "keeps any names, prefixes and purposes apart and whole"({ store }) {
    const texts = [
      "",
      " ",
      "a",
      "a#1",
      "a/b",
      "%0020",
      "{a}",
      "*",
      "\0",
      "\ud800",
      "\udc00",
      "😀\n\u2028",
      `'); error("`,
    ];
    texts.push("語".repeat(1024));
    await using leases = new DistributedLeases({ store, prefix: "app" });
    await using nested = new DistributedLeases({ store, prefix: "app/a" });
    await using _other = await nested.acquire("b");
    const held = await Promise.all(texts.map((text) => leases.tryAcquire(text, { purpose: text })));
    for (const [index, text] of texts.entries()) {
      assertEquals(await leases.holders(text), [{ slot: 1, token: held[index].token, purpose: text }]);
      await held[index].release();
    }
  },
};
