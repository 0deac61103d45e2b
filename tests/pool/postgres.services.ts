import { assert, assertEquals } from "@std/assert";
import { it } from "node:test";
import pg from "pg";
import { inTransaction, postgresPool } from "../../examples/postgres_pool.ts";
import { commandFor, pause, start, until } from "../support/child.ts";
import { startPostgres } from "../support/servers.ts";

it("PostgreSQL: 200 tasks on 10 connections move money through killed backends and a restart", async () => {
  await using server = await startPostgres();
  async function admin(sql) {
    const client = new pg.Client(server.config);
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }
  const ours = "from pg_stat_activity where application_name = 'bank'";
  const connections = async () => (await admin(`select 1 ${ours}`)).length;
  await admin("create table accounts as select id, 1000 as balance from generate_series(0, 99) id");

  await using pool = postgresPool({ ...server.config, application_name: "bank" });
  let [moved, failed, running] = [0, 0, true];
  const transfer = (low, high, amount) =>
    inTransaction(pool, async (client) => {
      await client.query("update accounts set balance = balance - $1 where id = $2", [amount, low]);
      // A failure halfway, on a healthy connection: only a rollback keeps the total right.
      if (amount === 13) await client.query("select 1 / 0");
      await client.query("update accounts set balance = balance + $1 where id = $2", [amount, high]);
    });
  const tasks = Promise.all(Array.from({ length: 200 }, async (_, task) => {
    for (let i = 0; running && i < 1000; i++) {
      await transfer((task + i) % 50, 50 + task * i % 50, (task + i) % 20).then(() => moved++, () => failed++);
    }
  }));
  const progress = (goal = moved + 200) => until("transfers to go on", () => moved >= goal);
  try {
    for (let round = 0; round < 4; round++) {
      await progress();
      assert((await admin(`select pg_terminate_backend(pid) ${ours} limit 4`)).length > 0);
    }
    await server.stop();
    await pause(300);
    await server.start();
    await progress();
    await until("the pool to be full again", async () => await connections() === 10);
  } finally {
    running = false;
    await tasks;
  }
  const { peak, created } = pool.stats();
  assert(failed > 0 && peak === 10 && created > 20, JSON.stringify(pool.stats()));
  await pool.close();
  assertEquals(await admin("select sum(balance)::int as total, min(balance) < 1000 as moved from accounts"), [{
    total: 100_000,
    moved: true,
  }]);
  // A backend leaves pg_stat_activity a moment after its socket closes.
  await until("the server to show no connection", async () => await connections() === 0, 1000);

  const { host, port, user, database } = server.config;
  const env = { PGHOST: host, PGPORT: `${port}`, PGUSER: user, PGDATABASE: database };
  assertEquals((await start(commandFor("examples/postgres_pool.ts"), { env }).done).stdout, "42\n");
});
