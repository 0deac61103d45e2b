import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { connect } from "node:net";
import { it } from "node:test";
import { holdUntilSent, NoopCloser, NotCloseableError } from "../../mod.ts";
import { isVersion, pause, until } from "../support/child.ts";
import { serveRequests } from "../support/fetch_server.ts";
import { delay, flush, test, throwing, tick, watch } from "../support/harness.ts";
import { modelTest } from "../support/model.ts";

const bytes = (text) => new TextEncoder().encode(text);
const requestWith = (init) => new Request("http://localhost/", init);

/** A body that the test feeds. Its `cancel` takes 10 ms. */
function makeSource() {
  const source = { pulls: 0, cancels: 0, hasStopped: false };
  source.stream = new ReadableStream({
    start: (controller) => void (source.controller = controller),
    pull: () => void source.pulls++,
    async cancel() {
      source.cancels++;
      await delay(10);
      source.hasStopped = true;
    },
  }, { highWaterMark: 0 });
  return source;
}

test("holdUntilSent: keeps the status and headers, reads only when asked, and closes after the last chunk", async () => {
  const [source, resource] = [makeSource(), new NoopCloser()];
  const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"], ["x-kind", "rows"]];
  const original = new Response(source.stream, { status: 206, statusText: "Part", headers });
  const response = holdUntilSent(requestWith(), original, resource);
  assertEquals([response.status, response.statusText, [...response.headers].sort()], [206, "Part", headers]);
  await flush();
  assertEquals(source.pulls, 0);
  const reader = response.body.getReader();
  const reading = reader.read();
  await flush();
  source.controller.enqueue(bytes("row"));
  await reading;
  await flush();
  assertEquals([source.pulls, resource.calls], [1, 0]);
  source.controller.close();
  assertEquals([(await reader.read()).done, resource.calls], [true, 1]);
});

test("holdUntilSent: with no body it closes at once, and for HEAD once the source has stopped", async () => {
  const [source, resource] = [makeSource(), new NoopCloser()];
  const empty = new Response(null, { status: 204 });
  assertStrictEquals(holdUntilSent(requestWith(), empty, resource), empty);
  assertEquals(resource.calls, 1);
  const head = holdUntilSent(requestWith({ method: "HEAD" }), new Response(source.stream, { status: 201 }), resource);
  assertEquals([head.body, head.status, source.cancels, resource.calls], [null, 201, 1, 1]);
  await tick(10);
  assertEquals(resource.calls, 2);
});

test("holdUntilSent: failures of the cancel and of the close go to onError", async () => {
  const errors = [];
  const [stuck, unclosed] = [new Error("stuck"), new Error("unclosed")];
  const options = { onError: (error) => void errors.push(error) };
  const body = new ReadableStream({ cancel: throwing(stuck) });
  await holdUntilSent(requestWith(), new Response(body), throwing(unclosed), options).body.cancel();
  assertEquals(await holdUntilSent(requestWith(), new Response("whole"), throwing(unclosed), options).text(), "whole");
  await flush();
  assertEquals(errors, [stuck, unclosed, unclosed]);
});

test("holdUntilSent: a bad argument is named, and the resource is closed all the same", async () => {
  const resource = new NoopCloser();
  const used = new Response("text");
  await used.text();
  assertThrows(() => holdUntilSent(undefined, new Response(), resource), TypeError, '"request"');
  assertThrows(() => holdUntilSent(requestWith(), undefined, resource), TypeError, '"response"');
  assertThrows(() => holdUntilSent(requestWith(), used, resource), TypeError, "has been read");
  assertThrows(() => holdUntilSent(requestWith(), new Response(), resource, { onError: 1 }), TypeError, '"onError"');
  assertEquals(resource.calls, 4);
  assertThrows(() => holdUntilSent(requestWith(), new Response(), {}), NotCloseableError);
});

test("holdUntilSent: the last bytes of a Content-Length wait for the source to end", async () => {
  const source = makeSource();
  const original = new Response(source.stream, { headers: { "content-length": "3" } });
  const reading = holdUntilSent(requestWith(), original, () => {}).body.getReader().read();
  const seen = watch(reading);
  source.controller.enqueue(bytes("row"));
  await flush();
  assertEquals(seen.state, "pending");
  source.controller.error(new Error("bad checksum"));
  await assertRejects(() => reading, Error, "bad checksum");
});

modelTest("holdUntilSent: closes once, after the source has stopped, and only a whole body ends", (length, early) => {
  const [source, client] = [makeSource(), new AbortController()];
  const state = { closes: 0, wasEarly: false, source: "open", hasLeft: false, sent: 0, received: 0, ended: false };
  const close = () => {
    state.closes++;
    state.wasEarly ||= !source.hasStopped && (state.source === "open" || source.cancels > 0);
  };
  const headers = length < 20 ? { "content-length": `${length % 5}` } : {};
  if (early < 5) client.abort();
  const original = new Response(source.stream, { headers });
  // A source may fail just before it is cancelled, and the cancel then has that error.
  const options = { onError: (error) => state.wasEarly ||= error.message !== "failed" };
  const reader = holdUntilSent(requestWith({ signal: client.signal }), original, close, options).body.getReader();
  const whileOpen = (step) => (a) => void (state.source === "open" && source.cancels === 0 && step(a));
  const steps = {
    send: whileOpen(() => source.controller.enqueue(bytes(`${state.sent++ % 10}`))),
    end: whileOpen((a) => {
      if (a >= 20) return;
      state.source = a < 10 ? "ended" : "failed";
      if (a < 10) source.controller.close();
      else source.controller.error(new Error("failed"));
    }),
    read: () =>
      void watch(
        reader.read().then(({ done }) => {
          if (done) state.ended ||= !state.hasLeft;
          else state.received++;
        }),
      ),
    cancel(a) {
      state.hasLeft ||= a < 5;
      if (a < 5) watch(reader.cancel());
    },
    abort: (a) => void (a < 5 && client.abort()),
    tick,
  };
  return {
    steps,
    check(settled) {
      assert(state.closes <= 1 && !state.wasEarly);
      if (state.ended) assertEquals([state.source, state.received, state.closes], ["ended", state.sent, 1]);
      if (settled && state.source === "failed") assertEquals(state.closes, 1);
    },
    async finish() {
      steps.cancel(0);
      await tick(10);
      assertEquals([state.closes, state.wasEarly], [1, false]);
    },
  };
}, 300);

for (const moment of ["before the handler has returned", "before the first chunk"]) {
  it(`holdUntilSent: a real client that leaves ${moment} frees a quiet source`, async () => {
    const events = [];
    await using server = await serveRequests(async (request) => {
      events.push("arrived");
      if (moment.includes("handler")) await until("the client", () => events.includes("left")).then(() => pause(50));
      const body = new ReadableStream({ cancel: () => void events.push("cancelled") });
      return holdUntilSent(request, new Response(body), () => events.push("closed"));
    });
    const { hostname, port } = new URL(server.url);
    const socket = connect(port, hostname).on("error", () => {});
    socket.resume().write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
    await until("the request", () => events.includes("arrived"));
    await pause(20);
    socket.destroy();
    events.push("left");
    await until("the close", () => events.includes("closed"), 10_000);
    assertEquals(events, ["arrived", "left", "cancelled", "closed"]);
  });
}

it("holdUntilSent: a source that has failed before the handler returns gives no complete answer", async () => {
  await using server = await serveRequests(async (request) => {
    const body = new ReadableStream({
      start: (controller) => controller.error(new Error("failed, as this test wants")),
    });
    const response = holdUntilSent(request, new Response(body), () => {});
    await pause(10);
    return response;
  });
  const outcome = await fetch(server.url).then(async (response) => [await response.text(), response.ok]).catch(
    () => [],
  );
  assert(!outcome[1]);
});

it("holdUntilSent: the answer to HEAD states no false length, except on Bun 1.4", async () => {
  const lengthFor = async (headers) => {
    await using server = await serveRequests((request) =>
      Promise.resolve(holdUntilSent(request, new Response(new ReadableStream(), { headers }), () => {}))
    );
    return (await fetch(server.url, { method: "HEAD" })).headers.get("content-length");
  };
  // Bun 1.4 gives every response without a body a length of 0. docs/runtimes.md states that limit.
  const unstated = isVersion("bun", "1.4") ? "0" : null;
  assertEquals([await lengthFor(), await lengthFor({ "content-length": "5" })], [unstated, "5"]);
});
