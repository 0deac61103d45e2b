// What the receiver of a stream sees when the work of `scope.run` fails.
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { once } from "node:events";
import { createWriteStream, readFileSync } from "node:fs";
import * as http from "node:http";
import * as http2 from "node:http2";
import * as net from "node:net";
import { PassThrough, Readable, Transform } from "node:stream";
import { finished, pipeline } from "node:stream/promises";
import { it } from "node:test";
import * as tls from "node:tls";
import { createGzip, gunzipSync } from "node:zlib";
import { Scope } from "../../../../mod.ts";
import { pause, tempFolder } from "../../../support/child.ts";
import { HOST, listen, selfSigned } from "../../../support/servers.ts";

async function failAfter(work) {
  const failure = new Error("the work failed");
  const running = new Scope().run(async (scope) => {
    await work(scope);
    throw failure;
  });
  assertEquals(await assertRejects(() => running), failure);
}

const outcomeOf = (stream) => finished(stream.resume(), { writable: false }).then(() => "whole", () => "broken off");

/** Resolves once the stream has had its first bytes, with the promise of how it ends. */
async function receive(stream) {
  const outcome = outcomeOf(stream);
  await once(stream, "data");
  return { outcome };
}

for (const [name, module] of Object.entries({ TCP: net, TLS: tls })) {
  // Deno has no way to reset the connection beneath TLS.
  const canReset = !(module === tls && "Deno" in globalThis);
  it(`a ${name} socket is ${canReset ? "reset" : "closed, though it cannot be reset"}`, async () => {
    const keys = module === tls ? await selfSigned() : {};
    const { promise, resolve } = Promise.withResolvers();
    await using server = module.createServer(keys, (peer) => resolve(receive(peer)));
    const port = await listen(server);
    await failAfter((scope) => {
      scope.use(module.connect({ host: HOST, port, ca: keys.cert })).write("half");
      // A peer that is still writing, as at the end of a TLS handshake, hears of the reset there instead.
      return promise.then(() => pause(50));
    });
    assertEquals(await (await promise).outcome, canReset ? "broken off" : "whole");
  });
}

it("a socket that the program has ended is delivered", async () => {
  const { promise, resolve } = Promise.withResolvers();
  await using server = net.createServer((peer) => resolve(outcomeOf(peer)));
  const port = await listen(server);
  await failAfter((scope) => scope.use(net.connect(port, HOST)).end("all"));
  assertEquals(await promise, "whole");
});

it("an HTTP request that a stream is piped to gets no final chunk", async () => {
  const { promise, resolve } = Promise.withResolvers();
  await using server = http.createServer((request) => resolve(receive(request)));
  const request = http.request({ host: HOST, port: await listen(server), method: "POST" });
  await failAfter((scope) => {
    const body = scope.use(new PassThrough());
    body.pipe(request);
    body.write("half");
    return promise;
  });
  assertEquals(await (await promise).outcome, "broken off");
});

it("an HTTP response gets no final chunk, and one that has sent nothing can still be an error", async () => {
  await using server = http.createServer();
  const port = await listen(server);
  for (const hasBegun of [true, false]) {
    const answer = once(http.get({ host: HOST, port, agent: false }), "response");
    const [, response] = await once(server, "request");
    let received;
    await failAfter(async (scope) => {
      const body = scope.use(new PassThrough());
      body.pipe(response);
      if (!hasBegun) return;
      body.write("half");
      received = await receive((await answer)[0]);
    });
    if (hasBegun) assertEquals(await received.outcome, "broken off");
    else {
      response.writeHead(500).end();
      assertEquals((await answer)[0].resume().statusCode, 500);
    }
  }
});

it("an HTTP/2 stream is reset with an error code", async () => {
  await using server = http2.createServer();
  const session = http2.connect(`http://${HOST}:${await listen(server)}`);
  let peer, closed;
  await failAfter(async (scope) => {
    scope.use(session.request({ ":method": "POST" })).write("half");
    [peer] = await once(server, "stream");
    closed = new Promise((resolve) => peer.on("error", () => {}).on("close", resolve));
    await once(peer, "data");
  });
  await closed;
  session.destroy();
  assert(peer.rstCode > http2.constants.NGHTTP2_NO_ERROR);
});

it("gzip gets no trailer, unless the program has ended it", async () => {
  using folder = tempFolder();
  for (const verb of ["write", "end"]) {
    await failAfter(async (scope) => {
      const file = scope.use(createWriteStream(`${folder.path}/${verb}`));
      const gzip = scope.use(createGzip());
      gzip.pipe(file);
      gzip[verb]("text");
      await once(gzip, "data");
    });
  }
  assertThrows(() => gunzipSync(readFileSync(`${folder.path}/write`)));
  assertEquals(`${gunzipSync(readFileSync(`${folder.path}/end`))}`, "text");
});

for (const [how, join] of Object.entries({ "pipe()": (from, to) => from.pipe(to), "pipeline()": pipeline })) {
  for (const isOwned of [true, false]) {
    it(`a file keeps what ${how} gave it from a source ${isOwned ? "in" : "outside"} the scope`, async () => {
      using folder = tempFolder();
      const source = new Readable({ read() {} });
      await failAfter(async (scope) => {
        const file = scope.use(createWriteStream(`${folder.path}/log`));
        Promise.resolve(join(isOwned ? scope.use(source) : source, file)).catch(() => {});
        source.push("first, ");
        await once(source, "data");
        file.cork();
        file.write("last");
      });
      assertEquals(readFileSync(`${folder.path}/log`, "utf8"), "first, last");
    });
  }
}

it("a transform that was ended, and is still working, does not wait for a destination that was broken off", async () => {
  const slow = new Transform({ transform: (chunk, _, done) => void setTimeout(done, 50, null, chunk) });
  const sink = new PassThrough().resume();
  await failAfter((scope) => {
    scope.use(slow).end("x").pipe(scope.use(sink));
  });
  assertEquals([slow.destroyed, sink.destroyed, sink.writableFinished], [true, true, false]);
});
