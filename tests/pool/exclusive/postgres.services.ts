import { assert, assertEquals, assertRejects } from "@std/assert";
import { Socket } from "node:net";
import { it } from "node:test";
import pg from "pg";
import { inTransaction, postgresPool } from "../../../examples/postgres_pool.ts";
import { commandFor, pause, start, until } from "../../support/child.ts";
import { startPostgres } from "../../support/servers.ts";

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

it("PostgreSQL: a failed transaction rejects with its cause, and costs a connection only if that is broken", async () => {
  await using server = await startPostgres();
  await using admin = postgresPool(server.config);
  const query = async (sql, values) => (await admin.run((client) => client.query(sql, values))).rows;
  await query("create table notes (id int unique deferrable initially deferred)");
  await using pool = postgresPool(server.config);
  const failureOf = (work) =>
    assertRejects(() =>
      inTransaction(pool, async (client) => {
        await client.query("insert into notes values (1)");
        await work(client);
      })
    );

  const swallowed = await failureOf((client) => client.query("select 1 / 0").catch(() => {}));
  assertEquals(swallowed.message, "Cannot commit: a statement failed, so the transaction was rolled back");
  const ours = new Error("out of stock");
  assert(await failureOf(() => Promise.reject(ours)) === ours);
  assertEquals((await failureOf((client) => client.query("select 1 / 0"))).code, "22012");
  // The constraint is deferred, so it is the COMMIT that fails.
  assertEquals((await failureOf((client) => client.query("insert into notes values (1)"))).code, "23505");
  assertEquals(pool.stats().created, 1);

  const inStatement = await failureOf((client) => client.query("select pg_terminate_backend(pg_backend_pid())"));
  const beforeCommit = await failureOf(async (client) => {
    const ended = new Promise((resolve) => client.once("end", resolve));
    await query("select pg_terminate_backend($1)", [client.processID]);
    await ended;
  });
  assertEquals([inStatement.code, beforeCommit.code], ["57P01", "57P01"]);

  await inTransaction(pool, async (client) => {
    await client.query("savepoint attempt");
    await client.query("select 1 / 0").catch(() => client.query("rollback to attempt"));
    await client.query("insert into notes values (2)");
  });
  assertEquals([await query("select id from notes"), pool.stats().created], [[{ id: 2 }], 3]);

  const slow = { text: "select pg_sleep(1)", query_timeout: 20 };
  await assertRejects(() => pool.run((client) => client.query(slow)), Error, "Query read timeout");
  await inTransaction(pool, (client) => client.query("select 1"));
  assertEquals(pool.stats().created, 4);

  let attempts = 0;
  const stream = () => {
    attempts++;
    return new Socket();
  };
  await using missing = postgresPool({ ...server.config, database: "missing", stream });
  assertEquals([(await assertRejects(() => inTransaction(missing, () => {}))).code, attempts], ["3D000", 1]);
});
