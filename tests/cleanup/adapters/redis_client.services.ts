import { assertEquals, assertIsError, assertRejects } from "@std/assert";
import { it } from "node:test";
import { createClient } from "redis";
import { closeAll, TimeoutError } from "../../../mod.ts";
import { startRedis } from "../../support/servers.ts";

it("a redis client closes after its commands, and is destroyed when a timeout runs out", async () => {
  await using server = await startRedis();
  const [quick, blocked] = await Promise.all([1, 2].map(() => createClient({ url: server.url }).connect()));
  const replies = Promise.all([quick.set("a", "1"), quick.get("a")]);
  await closeAll([quick]);
  assertEquals([await replies, quick.isOpen], [["OK", "1"], false]);
  const pop = blocked.blPop("nothing", 20).then(() => "answered", () => "cut off");
  assertIsError((await assertRejects(() => closeAll([blocked], { timeout: 100 }))).errors[0], TimeoutError);
  assertEquals(await pop, "cut off");
});
