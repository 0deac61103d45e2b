// What closing does to the runtimes' real streams and sockets.
import { assert, assertEquals, assertIsError, assertRejects } from "@std/assert";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createReadStream, createWriteStream, readFileSync, writeFileSync } from "node:fs";
import * as net from "node:net";
import { PassThrough, Writable } from "node:stream";
import { it } from "node:test";
import * as tls from "node:tls";
import { createGzip, gunzipSync } from "node:zlib";
import { closeAll, GarbageCollector, Pool, ResourceStore, Scope, TimeoutError, tryClose } from "../../../../mod.ts";
import { pause, runProgram, tempFolder } from "../../../support/child.ts";
import { flush, test, tick, watch } from "../../../support/harness.ts";
import { HOST, listen, selfSigned } from "../../../support/servers.ts";

const BIG = 16 * 2 ** 20;
const failureOf = async (closing) => (await assertRejects(() => closing, AggregateError)).errors[0];
const inScope = (resource, step) => {
  const scope = new Scope();
  scope.use(resource, step);
  return scope.close();
};

const CLOSERS = {
  "tryClose": tryClose,
  "closeAll": (resource) => closeAll([resource]),
  "a scope": inScope,
  "a step with a timeout": (resource) => inScope(resource, { timeout: 20_000 }),
  "a pool": async (resource) => {
    await using pool = new Pool({ create: () => resource });
    await pool.warm(1);
  },
  "a store": async (resource) => {
    await using store = new ResourceStore();
    store.put("name", 1, resource);
  },
  "a collector": async (resource) => {
    await using cache = new GarbageCollector();
    cache.register(resource);
  },
};

for (const [name, close] of Object.entries(CLOSERS)) {
  it(`${name} gets every byte into a file`, async () => {
    using folder = tempFolder();
    const file = createWriteStream(`${folder.path}/file`);
    file.write("hello");
    file.cork();
    file.write(", world");
    await close(file);
    assertEquals([readFileSync(`${folder.path}/file`, "utf8"), file.closed], ["hello, world", true]);
  });
}

it("closeOnExit gets every byte into a file, and standard output stays open after a close", async () => {
  using folder = tempFolder();
  const { status, stdout, stderr } = await runProgram(`
    await lib.closeAll([process.stdout, process.stderr]);
    process.stdout.write("out"), process.stderr.write("err");
    const file = fs.createWriteStream(${JSON.stringify(`${folder.path}/file`)});
    closeOnExit(file);
    file.cork(), file.write("hello");`);
  assertEquals([status, stdout, stderr, readFileSync(`${folder.path}/file`, "utf8")], [0, "out", "err", "hello"]);
});

it("a full disk comes out of the close", async () => {
  const file = createWriteStream("/dev/full");
  file.write("hello");
  assertEquals([(await failureOf(closeAll([file]))).code, file.destroyed], ["ENOSPC", true]);
});

for (
  const [how, close] of Object.entries({
    "alone": (gzip) => closeAll([gzip]),
    "before the file": (gzip, file) => closeAll([gzip, file]),
    "together with the file": (gzip, file) => closeAll([file, gzip], { order: "parallel" }),
  })
) {
  it(`gzip piped to a file and closed ${how} leaves a whole archive`, async () => {
    using folder = tempFolder();
    const [gzip, file, data] = [createGzip(), createWriteStream(`${folder.path}/a.gz`), randomBytes(300_000)];
    gzip.pipe(file);
    gzip.write(data);
    await close(gzip, file);
    assert(gunzipSync(readFileSync(`${folder.path}/a.gz`)).equals(data));
  });
}

it("the failure of what a transform is piped to comes out of its close", async () => {
  const gzip = createGzip();
  gzip.pipe(new Writable({ write: (_, __, done) => done(new Error("refused")) }).on("error", () => {}));
  gzip.write(randomBytes(1_000_000));
  assertIsError(await failureOf(closeAll([gzip], { timeout: 5000 })), Error, "refused");
  gzip.destroy();
});

it("a copy that is under way is finished, and a stream that only reads is closed at once", async () => {
  using folder = tempFolder();
  writeFileSync(`${folder.path}/from`, randomBytes(500_000));
  const unread = createReadStream(`${folder.path}/from`);
  await closeAll([createReadStream(`${folder.path}/from`).pipe(createWriteStream(`${folder.path}/to`)), unread]);
  assertEquals([readFileSync(`${folder.path}/to`).length, unread.closed], [500_000, true]);
});

const TRANSPORTS = {
  TCP: () => [net, {}],
  TLS: async () => [tls, await selfSigned()],
};

for (const [name, setUp] of Object.entries(TRANSPORTS)) {
  it(`all of 16 MiB arrives over ${name}, at a slow peer that talks back`, async () => {
    const [module, keys] = await setUp();
    let received = 0, accepted;
    await using server = module.createServer(keys, (peer) => {
      (accepted = peer).write("unread");
      pause(100).then(() => peer.on("data", ({ length }) => (received += length, peer.write("."))));
    });
    const socket = module.connect({ host: HOST, port: await listen(server), ca: keys.cert });
    socket.write(Buffer.alloc(BIG));
    await closeAll([socket]);
    accepted.destroy();
    assertEquals([received, socket.destroyed], [BIG, true]);
  });
}

it("a peer that keeps its side open is left after a second, and one that does not read is cut off", async () => {
  const peers = [];
  await using server = net.createServer({ allowHalfOpen: true }, (peer) => peers.push(peer.on("error", () => {})));
  const port = await listen(server);
  const [quiet, stuck] = [net.connect(port, HOST), net.connect(port, HOST)];
  quiet.setTimeout(60_000, () => quiet.destroy(new Error("the user's own idle timeout"))).write("hello");
  stuck.write(Buffer.alloc(4 * BIG));
  const [error] = await Promise.all([failureOf(closeAll([stuck], { timeout: 200 })), closeAll([quiet])]);
  assertIsError(error, TimeoutError, "within 200 ms");
  assertEquals([quiet.destroyed, stuck.destroyed], [true, true]);
  for (const peer of peers) peer.destroy();
});

function stuckStream() {
  const stream = new Writable({ write() {} });
  stream.write("lost");
  return stream;
}

for (
  const [how, limit, close] of [
    ["no timeout", 10_000, (stream) => closeAll([stream])],
    ["a step with no timeout", 10_000, (stream) => inScope(stream, { retry: { maxAttempts: 1 } })],
    ["a timeout", 60_000, (stream) => closeAll([stream], { timeout: 60_000 })],
    ["a step's timeout", 60_000, (stream) => inScope(stream, { timeout: 60_000 })],
    ["a pool's hookTimeout", 5000, CLOSERS["a pool"]],
  ]
) {
  test(`with ${how}, a stuck stream is cut off and reported after ${limit} ms`, async () => {
    const stream = stuckStream();
    const result = watch(close(stream));
    await tick(limit - 1);
    assertEquals([result.state, stream.destroyed], ["pending", false]);
    await tick(1);
    await flush();
    assertIsError(result.error.errors[0], TimeoutError, `${limit} ms`);
    assertEquals([result.error.errors.length, stream.destroyed], [1, true]);
  });
}

test("a stream that is ended, broken or unread closes at once, and one destroyed meanwhile says so", async () => {
  const [ended, destroyed, unread] = [new PassThrough().end(), new PassThrough().destroy(), new PassThrough()];
  await once(ended.resume(), "close");
  await closeAll([ended, destroyed, unread]);
  assertEquals(unread.destroyed, true);
  const stream = stuckStream();
  const closing = closeAll([stream]);
  stream.destroy();
  assertIsError(await failureOf(closing), Error, "cut off");
});

test("a stream's own dispose is left to do its job", async () => {
  const written = [];
  class Archive extends Writable {
    _write = (chunk, _, done) => done(void written.push(`${chunk}`));
    [Symbol.asyncDispose] = () => new Promise((resolve) => this.end("trailer", resolve));
  }
  await closeAll([new Archive()]);
  assertEquals(written, ["trailer"]);
});

it("a web stream is flushed, closes twice, tells what broke it, and is aborted by a timeout", async () => {
  const written = [];
  const stream = new WritableStream({ write: (chunk) => pause(20).then(() => written.push(chunk)) });
  const writer = stream.getWriter();
  writer.write("hello");
  assertIsError(await failureOf(closeAll([stream])), TypeError);
  await closeAll([writer, writer]);
  writer.releaseLock();
  await closeAll([stream]);
  assertEquals(written, ["hello"]);
  const broken = new WritableStream({ start: (controller) => controller.error("broken") });
  await pause(0);
  assertEquals(await failureOf(closeAll([broken])), "broken");
  let signal;
  const stuck = new WritableStream({ write: (_, controller) => new Promise(() => signal = controller.signal) })
    .getWriter();
  stuck.write("lost");
  assertIsError(await failureOf(closeAll([stuck], { timeout: 20 })), TimeoutError);
  assertEquals(signal.aborted, true);
});
