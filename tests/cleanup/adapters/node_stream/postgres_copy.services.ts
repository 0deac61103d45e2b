import { assertEquals, assertRejects } from "@std/assert";
import { it } from "node:test";
import pg from "pg";
import copyStreams from "pg-copy-streams";
import { Scope } from "../../../../mod.ts";
import { startPostgres } from "../../../support/servers.ts";

it("PostgreSQL's COPY commits nothing after a failed run, and everything after a good one", async () => {
  await using server = await startPostgres();
  await using scope = new Scope();
  const client = scope.adopt(new pg.Client(server.config), (client) => client.end());
  await client.connect();
  await client.query("create table names (name text)");
  const names = async () => (await client.query("select name from names order by name")).rows.map(({ name }) => name);
  const startCopy = (scope) => scope.use(client.query(copyStreams.from("copy names from stdin")));

  const failure = new Error("no second half");
  for (const waitsForServer of [true, false]) {
    const running = new Scope().run(async (scope) => {
      const written = new Promise((resolve) => startCopy(scope).write("ada\ngra", resolve));
      if (waitsForServer) await written;
      throw failure;
    });
    assertEquals(await assertRejects(() => running), failure);
    assertEquals(await names(), []);
  }

  await new Scope().run((scope) => void startCopy(scope).write("ada\ngrace\n"));
  assertEquals(await names(), ["ada", "grace"]);
});
