// A close must not resolve because the wrong method was called, or because its error was taken for a harmless one.
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Writable } from "node:stream";
import { it } from "node:test";
import { $ } from "zx/core";
import { closeAll, closeAllSync, isCloseable, NotCloseableError, Scope } from "../../../mod.ts";
import { until } from "../../support/child.ts";

const failure = new Error("disk full");

it("a running process of zx is refused, and left alone", async () => {
  const running = $`sleep 0.2`;
  await using scope = new Scope();
  assertThrows(() => scope.use(running), NotCloseableError);
  assertEquals((await running).exitCode, 0);
});

it("finalize() is never called on a promise-like object, though close() is", async () => {
  const calls = [];
  const value = { then() {}, finalize: () => void calls.push("finalize") };
  assertEquals(isCloseable(value), false);
  await assertRejects(() => closeAll([value]), AggregateError);
  assertThrows(() => closeAllSync([value]), AggregateError);
  await closeAll([{ ...value, close: () => void calls.push("close") }]);
  assertEquals(calls, ["close"]);
});

it("the failure of a destroyed stream's own dispose method comes out", async () => {
  const stream = Object.assign(new Writable(), { [Symbol.asyncDispose]: () => Promise.reject(failure) });
  stream.destroy();
  assertEquals((await assertRejects(() => closeAll([stream]))).errors, [failure]);
});

it("the failure of a web stream's own dispose method comes out, although the stream has closed", async () => {
  const stream = new WritableStream();
  stream[Symbol.asyncDispose] = () => stream.close().then(() => Promise.reject(failure));
  assertEquals((await assertRejects(() => closeAll([stream]))).errors, [failure]);
});

it("the failure of a web stream's abort after a timeout is reported", async () => {
  const stream = new WritableStream({ abort: () => Promise.reject(failure) });
  stream[Symbol.asyncDispose] = () => new Promise(() => {});
  const reported = [];
  await assertRejects(() => closeAll([stream], { timeout: 1, onError: (error) => reported.push(error) }));
  await until("the report", () => reported.length > 0);
  assertEquals(reported, [failure]);
});

it("a flush of stdout that fails rejects", async () => {
  const stdout = Object.assign(new Writable({ write: (_chunk, _encoding, done) => setTimeout(done, 1, failure) }), {
    _isStdio: true,
  });
  stdout.on("error", () => {}).write("lost");
  assertEquals((await assertRejects(() => closeAll([stdout]))).errors, [failure]);
});
