import { assert, assertEquals } from "@std/assert";
import { statSync } from "node:fs";
import { get } from "node:http";
import { it } from "node:test";
import { commandFor, inProject, pause, RUNTIME, start, until, withoutStopNotice } from "../support/child.ts";

const SIZE = statSync(inProject("examples/fetch_service.ts")).size;

/** Gives how a request ended for its client, and what it got. */
function visit(url, leaveAfter) {
  return new Promise((resolve) => {
    const seen = { body: "" };
    const end = (ending) => resolve({ ...seen, ending });
    const outgoing = get(url, { agent: false }, (response) => {
      seen.status = response.statusCode;
      response.setEncoding("latin1").on("data", (text) => seen.body += text);
      response.on("end", () => end(response.complete ? "complete" : "broken")).on("error", () => end("broken"));
    }).on("error", () => end("broken"));
    if (leaveAfter === undefined) return;
    pause(leaveAfter).then(() => {
      end("left");
      outgoing.destroy();
    });
  });
}

function isWhole(path, { status, body }) {
  if (status === 503) return true;
  if (path === "size") return body === `${SIZE}`;
  return path === "events" ? /^(data: \S+\n\n)*$/.test(body) : body.length === SIZE * Number(path.split("=")[1]);
}

// Node has no server for such handlers, so there the clients try both of the others.
for (const runtime of RUNTIME === "node" ? ["deno", "bun"] : [RUNTIME]) {
  it(`fetch service on ${runtime}: at SIGTERM under load, every request is whole or broken, and no lease is out`, async () => {
    await using service = start([...commandFor("examples/fetch_service.ts", runtime), "0"]);
    await service.printed("listening");
    const [url] = /http:\S+/.exec(service.stdout);
    const visits = [];
    let seed = 20261225;
    const random = (n) => (seed = seed * 48271 % 2147483647) % n;
    let isStopping = false;
    const clients = Array.from({ length: 12 }, async () => {
      for (let i = 0; i < 500 && !service.ended; i++) {
        const path = ["size", "events", "download?copies=3", "download?copies=200"][random(4)];
        const leaves = path === "events" ? !isStopping : random(3) === 0;
        visits.push({ path, ...await visit(url + path, leaves ? random(40) : undefined) });
        if (isStopping) await pause(50);
      }
    });
    const listener = visit(url + "events");
    await until("some load", () => visits.length > 200);
    const brokenBefore = visits.filter(({ ending, status }) => ending === "broken" || status === 503);
    const finishing = visit(url + "download?copies=500");
    await pause(100);
    isStopping = true;
    service.kill("SIGTERM");
    const { status, stdout, stderr } = await service.done;
    await Promise.all(clients);

    const complaints = withoutStopNotice(stderr, "SIGTERM");
    assertEquals([status, complaints, stdout.split("\n")[1]], [0, "", "closing the pool, with 0 leases out"]);
    assertEquals(brokenBefore, []);
    visits.push({ path: "download?copies=500", ...await finishing });
    const complete = visits.filter(({ ending }) => ending === "complete");
    assertEquals(complete.filter((seen) => !isWhole(seen.path, seen)).map(({ path }) => path), []);
    assert(complete.length > 50 && visits.filter(({ ending }) => ending === "left").length > 50);
    assertEquals((await listener).ending, "complete");
  });

  it(`fetch service on ${runtime}: a download that outlasts the grace is broken off`, async () => {
    await using service = start([...commandFor("examples/fetch_service.ts", runtime), "0"]);
    await service.printed("listening");
    const [url] = /http:\S+/.exec(service.stdout);
    const response = await new Promise((resolve) =>
      get(`${url}download?copies=1e9`, { agent: false }, resolve).on("error", () => {})
    );
    const ending = new Promise((resolve) =>
      response.on("end", () => resolve("complete")).on("error", () => resolve("broken"))
    );
    service.kill("SIGTERM");
    // The client reads nothing until the grace is over.
    await pause(2500);
    response.resume();
    const { stdout } = await service.done;
    assertEquals([await ending, stdout.split("\n")[1]], ["broken", "closing the pool, with 0 leases out"]);
  });
}
