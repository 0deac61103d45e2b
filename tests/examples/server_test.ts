import { assert, assertEquals } from "@std/assert";
import { Agent, get } from "node:http";
import { text } from "node:stream/consumers";
import { it } from "node:test";
import { commandFor, start, until, withoutStopNotice } from "../support/child.ts";

it("server: SIGTERM under keep-alive load answers every accepted request, closes the pool and ends", async () => {
  await using server = start([...commandFor("examples/server.ts"), "0"]);
  await server.printed("listening");
  const [url] = /http:\S+/.exec(server.stdout);
  const answers = [];
  let lastAnswerAt;
  const clients = Array.from({ length: 50 }, async () => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    for (let i = 0; i < 2000; i++) {
      const response = await new Promise((resolve) => get(url, { agent }, resolve).on("error", () => resolve()));
      if (!response) return agent;
      answers.push(`${response.statusCode} ${(await text(response)).length}`);
      lastAnswerAt = performance.now();
    }
    throw new Error("The server went on taking requests");
  });
  await until("some load", () => answers.length > 500);
  server.kill("SIGTERM");
  const { status, stdout, stderr } = await server.done;
  const lingered = performance.now() - lastAnswerAt;
  for (const agent of await Promise.all(clients)) agent.destroy();
  assertEquals([status, withoutStopNotice(stderr, "SIGTERM"), new Set(answers)], [0, "", new Set(["200 64"])]);
  assertEquals(stdout.split("\n")[1], `pool closed, with ${answers.length} of ${answers.length} requests answered`);
  assert(lingered < 1000, `it ended ${lingered} ms after its last answer`);
});
