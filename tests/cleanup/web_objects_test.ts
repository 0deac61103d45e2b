import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { it } from "node:test";
import { Worker as NodeWorker } from "node:worker_threads";
import { closeAll, closeAllSync, isCloseable, NotCloseableError, Scope, SyncScope, tryClose } from "../../mod.ts";
import { test, throwing } from "../support/harness.ts";

function source(options = {}) {
  const seen = { cancels: 0 };
  return Object.assign(seen, { stream: new ReadableStream({ cancel: () => void seen.cancels++, ...options }) });
}

test("a ReadableStream is cancelled, and a second close does nothing", async () => {
  const seen = source();
  await closeAll([seen.stream, seen.stream]);
  assertEquals([seen.cancels, seen.stream.locked], [1, false]);
});

test("the two branches of a tee are closed in one parallel step", async () => {
  const seen = source();
  await closeAll(seen.stream.tee(), { order: "parallel" });
  assertEquals(seen.cancels, 1);
});

test("a reader is cancelled, ends its pending read, and gives up its lock", async () => {
  for (const mode of [undefined, "byob"]) {
    const seen = source(mode && { type: "bytes" });
    const scope = new Scope();
    const reader = scope.use(seen.stream.getReader({ mode }));
    const reading = reader.read(mode && new Uint8Array(1));
    await scope.close();
    await tryClose(reader);
    assertEquals([(await reading).done, seen.cancels, seen.stream.locked], [true, 1, false]);
  }
});

test("a failure to cancel fails the close, and an error that broke the stream earlier does not", async () => {
  const stuck = new Error("stuck");
  const { stream } = source({ cancel: throwing(stuck) });
  assertStrictEquals(await assertRejects(() => tryClose(stream.getReader())), stuck);
  assertEquals(stream.locked, false);
  await tryClose(source({ start: (controller) => controller.error(stuck) }).stream);
});

test("a locked ReadableStream is refused, with the remedy", async () => {
  const seen = source();
  seen.stream.getReader();
  await assertRejects(() => tryClose(seen.stream), NotCloseableError, "close its reader");
  assertEquals(seen.cancels, 0);
});

test("closeAllSync aborts an AbortController, and leaves a ReadableStream open", () => {
  const [controller, seen] = [new AbortController(), source()];
  assertThrows(() => closeAllSync([controller, seen.stream]), AggregateError, "synchronously");
  assertEquals([controller.signal.aborted, seen.cancels], [true, 0]);
  const scope = new SyncScope();
  const { signal } = scope.use(new AbortController());
  scope.close();
  assert(signal.aborted);
});

test("an object that only has the same method names is not closeable", () => {
  const method = throwing(new Error("called on a guess"));
  const lookalikes = [{ abort: method, signal: {} }, { cancel: method, getReader: method }, { terminate: method }];
  assertEquals(lookalikes.filter(isCloseable), []);
});

it("a Worker is terminated", async () => {
  const count = new Int32Array(new SharedArrayBuffer(4));
  const work = "(count) => { const end = Date.now() + 20000; const timer = setInterval(() => {" +
    "Atomics.add(count, 0, 1); if (Date.now() > end) clearInterval(timer); }, 1); }";
  const script = new Blob([`onmessage = ({ data }) => { onmessage = null; (${work})(data); };`]);
  // Node has no web Worker, so there it is its own kind.
  const worker = globalThis.Worker
    ? new Worker(URL.createObjectURL(script.slice(0, script.size, "text/javascript")), { type: "module" })
    : new NodeWorker(`require("node:worker_threads").parentPort.once("message", ${work})`, { eval: true });
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  worker.postMessage(count);
  while (Atomics.load(count, 0) === 0) await pause(5);
  await closeAll([worker]);
  let last;
  for (let look = 0; look < 20 && last !== Atomics.load(count, 0); look++) {
    last = Atomics.load(count, 0);
    await pause(200);
  }
  assertEquals(Atomics.load(count, 0), last);
});
