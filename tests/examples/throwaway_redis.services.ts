import { assertEquals, assertStringIncludes } from "@std/assert";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { childrenOf, commandFor, isAlive, start, tempFolder, until } from "../support/child.ts";

const run = (tmp, ...args) => start([...commandFor("examples/throwaway_redis.ts"), ...args], { env: { TMPDIR: tmp } });
const SAVE = 'redis-cli -s "$REDIS_SOCKET" set a 1 && redis-cli -s "$REDIS_SOCKET" save';

it("throwaway redis: the command reaches the server, and its status is passed on", async () => {
  using tmp = tempFolder();
  const { status, stdout } = await run(tmp.path, "sh", "-c", `${SAVE}; exit 7`).done;
  assertEquals([status, stdout, readdirSync(tmp.path)], [7, "OK\nOK\n", []]);
  const missing = await run(tmp.path, "no-such-command").done;
  assertEquals([missing.status, readdirSync(tmp.path)], [1, []]);
  assertStringIncludes(missing.stderr, "no-such-command");
});

for (const signal of ["SIGINT", "SIGKILL"]) {
  it(`throwaway redis: ${signal} leaves no server and no folder`, async () => {
    using tmp = tempFolder();
    await using script = run(tmp.path, "sh", "-c", `${SAVE}; echo ready; sleep 30`);
    await script.printed("ready");
    const servers = childrenOf(script.child.pid, "redis-server");
    assertEquals(servers.length, 1);
    script.kill(signal);
    assertEquals((await script.done).signal, signal);
    await until("nothing to be left", () => !isAlive(servers[0]) && readdirSync(tmp.path).length === 0, 2000);
  });
}

for (const [script, ending] of [["exit 3", "3"], ["kill -KILL $$", "SIGKILL"]]) {
  it(`throwaway redis: a server that ends at its start (${ending}) is reported, and the command is not run`, async () => {
    using tmp = tempFolder();
    using bin = tempFolder();
    writeFileSync(join(bin.path, "redis-server"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    const env = { TMPDIR: tmp.path, PATH: `${bin.path}:${process.env.PATH}` };
    const { status, stdout, stderr } = await start([...commandFor("examples/throwaway_redis.ts"), "echo", "ran"], {
      env,
    }).done;
    assertEquals([status, stdout, readdirSync(tmp.path)], [1, "", []]);
    assertStringIncludes(stderr, `redis-server ended before it was ready (${ending})`);
  });
}
