// What closing does to streams that are piped together, slow, or read in part.
import { assertEquals, assertIsError, assertRejects } from "@std/assert";
import { createCipheriv, createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createReadStream, createWriteStream, readFileSync, writeFileSync } from "node:fs";
import * as net from "node:net";
import { PassThrough, Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { it } from "node:test";
import { createGunzip, gzipSync } from "node:zlib";
import { closeAll, TimeoutError } from "../../../../mod.ts";
import { pause, tempFolder } from "../../../support/child.ts";
import { delay, flush, test, tick, watch } from "../../../support/harness.ts";
import { HOST, listen } from "../../../support/servers.ts";

const DATA = randomBytes(4_000_000);
const errorsOf = async (closing) => (await assertRejects(() => closing, AggregateError)).errors;

async function* rows(count, interval) {
  for (let row = 0; row < count; row++) yield await delay(interval, "x");
}

function collector() {
  const sink = new Writable({
    write(chunk, _, done) {
      sink.text += chunk;
      done();
    },
  });
  return Object.assign(sink, { text: "" });
}

async function passSeconds(seconds) {
  for (let second = 0; second < seconds; second++) {
    await flush();
    await tick(1000);
  }
  await flush();
}

const JOINS = {
  "pipe()": (source, sink) => source.pipe(sink),
  "pipe() with end: false": (source, sink) => source.pipe(sink, { end: false }),
  "pipeline()": pipeline,
};

for (const [how, join] of Object.entries(JOINS)) {
  for (const order of ["given", "reverse", "parallel"]) {
    it(`a file copied to two others by ${how} is whole when closed in ${order} order`, async () => {
      using folder = tempFolder();
      writeFileSync(`${folder.path}/from`, DATA);
      const source = createReadStream(`${folder.path}/from`);
      const files = ["a", "b"].map((name) => createWriteStream(`${folder.path}/${name}`));
      const joined = files.map((file) => join(source, file));
      await closeAll([source, ...files], { order });
      assertEquals(files.map(({ path }) => readFileSync(path).equals(DATA)), [true, true]);
      await Promise.all(joined);
    });

    test(`a source that takes half a minute is waited for, with ${how} in ${order} order`, async () => {
      const [source, sink] = [Readable.from(rows(10, 3000)), collector()];
      join(source, sink);
      const closing = watch(closeAll([source, sink], { order }));
      await passSeconds(31);
      assertEquals([closing.state, sink.text.length], ["fulfilled", 10]);
    });
  }
}

it("a destination waits for the generator that pipeline() feeds it from", async () => {
  const sink = collector();
  await Promise.all([pipeline(rows(5, 5), sink), closeAll([sink])]);
  assertEquals(sink.text, "xxxxx");
});

test("a writer that is slow but gets on is waited for", async () => {
  const slow = new Writable({ write: (_, __, done) => setTimeout(done, 4000) });
  for (let row = 0; row < 8; row++) slow.write("x");
  const closing = watch(closeAll([slow]));
  await passSeconds(33);
  assertEquals([closing.state, slow.writableFinished], ["fulfilled", true]);
});

test("a source that has gone silent is given up on, and neither close resolves", async () => {
  const [source, sink] = [new Readable({ read() {} }), collector()];
  source.pipe(sink);
  const closing = watch(closeAll([source, sink]));
  await passSeconds(12);
  assertIsError(closing.error.errors[0], TimeoutError, "unpipe it");
  assertIsError(closing.error.errors[1], Error, "its source was cut off");
  assertEquals(sink.writableFinished, false);
});

it("a source that is unpiped or destroyed by the program is not waited for", async () => {
  for (const stop of ["unpipe", "destroy"]) {
    const [source, sink] = [new Readable({ read() {} }), collector()];
    source.pipe(sink);
    source[stop]();
    await closeAll([source, sink], { timeout: 5000 });
    assertEquals([source.destroyed, sink.writableFinished], [true, true]);
  }
});

it("a destination that is destroyed meanwhile fails the close of its source", async () => {
  const [source, sink] = [new Readable({ read() {} }), collector()];
  source.pipe(sink);
  const closing = closeAll([source]);
  sink.destroy();
  assertIsError((await errorsOf(closing))[0], Error, "its destination was cut off");
});

const PARTIAL_READS = {
  "one data event": (stream) => once(stream, "data"),
  "a listener that pauses": (stream) => new Promise((resolve) => stream.on("data", () => resolve(stream.pause()))),
  "read()": (stream) => once(stream, "readable").then(() => stream.read(10)),
  "an iterator": (stream) => stream[Symbol.asyncIterator]().next(),
  "a loop that is left": async (stream) => {
    for await (const _ of stream) break;
  },
};

for (const [how, readStart] of Object.entries(PARTIAL_READS)) {
  it(`a gunzip whose start was read by ${how} closes without reading the rest`, async () => {
    using folder = tempFolder();
    writeFileSync(`${folder.path}/a.gz`, gzipSync(DATA, { level: 0 }));
    const [file, gunzip] = [createReadStream(`${folder.path}/a.gz`), createGunzip()];
    await readStart(file.pipe(gunzip));
    await closeAll([gunzip, file], { timeout: 5000 });
    assertEquals([gunzip.destroyed, file.destroyed, file.bytesRead < DATA.length], [true, true, true]);
  });
}

it("a file closes at once if the transform that it is piped to was left half read", async () => {
  using folder = tempFolder();
  writeFileSync(`${folder.path}/a`, DATA);
  const [file, parser] = [createReadStream(`${folder.path}/a`), new PassThrough()];
  await PARTIAL_READS["read()"](file.pipe(parser));
  await closeAll([file, parser], { timeout: 5000 });
  assertEquals([file.destroyed, parser.destroyed], [true, true]);
});

it("a cipher closes after final(), and a hash after digest()", async () => {
  const [cipher, hash] = [createCipheriv("aes-128-gcm", randomBytes(16), randomBytes(12)), createHash("sha256")];
  cipher.update("secret");
  cipher.final();
  hash.update("text").digest();
  await closeAll([cipher, hash]);
  assertEquals([cipher.destroyed, hash.destroyed], [true, true]);
});

it("a socket that is piped somewhere is read to its end, and one that is only listened to closes at once", async () => {
  await using server = net.createServer((peer) => pipeline(rows(5, 20), peer).catch(() => {}));
  const port = await listen(server);
  const [piped, listened, sink] = [net.connect(port, HOST), net.connect(port, HOST), collector()];
  piped.pipe(sink);
  await once(listened, "data");
  await closeAll([listened, piped]);
  assertEquals([listened.readableEnded, sink.text], [false, "xxxxx"]);
});

it("a socket that is piped to itself is ended once its peer is silent", async () => {
  await using server = net.createServer((peer) => peer.pipe(peer));
  const client = net.connect(await listen(server), HOST);
  const [[peer], sink] = [await once(server, "connection"), client.pipe(collector())];
  client.write("hello");
  await Promise.all([closeAll([peer]), once(sink, "finish")]);
  assertEquals(sink.text, "hello");
});

it("a socket whose peer leaves before its source has ended rejects", async () => {
  await using server = net.createServer((peer) => pause(20).then(() => peer.resume().end()));
  const socket = new Readable({ read() {} }).pipe(net.connect(await listen(server), HOST));
  assertIsError((await errorsOf(closeAll([socket])))[0], Error, "cut off");
});
