// Every option of a step against every kind of resource, failing and slow: a close that resolves has lost nothing.
import { assert, assertEquals } from "@std/assert";
import { Writable } from "node:stream";
import { it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { createGzip, gunzipSync } from "node:zlib";
import * as lib from "../../mod.ts";

const ROWS = 10;
const FULL = new Error("disk full");

/** Where the rows end up. `put` fails or takes its time. */
function makeDisk(fault) {
  const disk = {
    chunks: [],
    put: (chunk) => fault === "failing" ? Promise.reject(FULL) : sleep(8).then(() => void disk.chunks.push(chunk)),
    putSync() {
      if (fault === "failing") throw FULL;
      disk.chunks.push(...rows());
    },
    async putAll() {
      for (const row of rows()) await disk.put(row);
    },
    rowCount: () => disk.chunks.length,
  };
  return disk;
}

const rows = () => Array.from({ length: ROWS }, (_, i) => `${i}\n`);
const nodeSink = (disk) => new Writable({ write: (chunk, _, done) => disk.put(chunk).then(() => done(), done) });

function filled(stream) {
  stream.on("error", () => {});
  for (const row of rows()) stream.write(row);
  return stream;
}

function started(generator) {
  generator.next();
  return generator;
}

const KINDS = {
  "a Node stream": (disk) => filled(nodeSink(disk)),
  "gzip before its destination"(disk) {
    const gzip = createGzip();
    gzip.pipe(nodeSink(disk).on("error", () => {}));
    disk.rowCount = () => gunzipSync(Buffer.concat(disk.chunks)).toString().split("\n").length - 1;
    return filled(gzip);
  },
  "a web writer"(disk) {
    const writer = new WritableStream({ write: disk.put }).getWriter();
    for (const row of rows()) writer.write(row).catch(() => {});
    return writer;
  },
  "a web ReadableStream": (disk) => new ReadableStream({ cancel: disk.putAll }),
  "a Transaction": (disk) => new lib.Transaction({ commit() {}, rollback: disk.putAll }),
  "a finalizer": (disk) => lib.finalizerFn(disk.putSync),
  "a closer": (disk) => lib.closerFn(disk.putAll),
  "a lease": (disk) => lib.leaseOf(1, disk.putSync),
  "an async lease": (disk) => lib.asyncLeaseOf(1, disk.putAll),
  "a lease of RefCounted": (disk) => new lib.RefCounted({ create() {}, destroy: disk.putSync }).lease(),
  "a Scope"(disk) {
    const scope = new lib.Scope();
    scope.defer(disk.putAll);
    return scope;
  },
  "a SyncScope"(disk) {
    const scope = new lib.SyncScope();
    scope.defer(disk.putSync);
    return scope;
  },
  async "a Pool"(disk) {
    const pool = new lib.Pool({ create: () => ({}), destroy: disk.putAll });
    await pool.warm(1);
    return pool;
  },
  "an AsyncDisposableStack"(disk) {
    const stack = new AsyncDisposableStack();
    stack.defer(disk.putAll);
    return stack;
  },
  "an async generator": (disk) =>
    started(async function* () {
      try {
        yield;
      } finally {
        await disk.putAll();
      }
    }()),
  "an iterator helper over a generator": (disk) =>
    started(
      function* () {
        try {
          yield;
        } finally {
          disk.putSync();
        }
      }().map(String),
    ),
  "an object whose close can be repeated": (disk) => ({ close: disk.putAll }),
  "an object with close(callback)": (disk) => ({ close: (callback) => void disk.putAll().then(callback, callback) }),
};

const RETRIES = [undefined, { backoff: () => 1 }, { backoff: () => 1, attemptTimeout: 20 }];
const OPTIONS = RETRIES.flatMap((retry) =>
  [undefined, 30, 60_000].flatMap((timeout) =>
    [undefined, "abort", "flush"].map((onFailure) => ({ retry, timeout, onFailure }))
  )
);

async function closeWith(make, fault, options) {
  const disk = makeDisk(fault);
  const resource = await make(disk);
  const title = `${fault}, ${JSON.stringify(options)}`;
  try {
    // What fails after its step has timed out goes to `onError`.
    await new lib.Scope({ onError() {} }).run((scope) => void scope.use(resource, options));
  } catch (error) {
    const [first] = lib.flattenErrors(error);
    const hasDeadline = options.timeout === 30 || options.retry?.attemptTimeout;
    assert(
      (fault === "failing" && first === FULL) || (hasDeadline && first instanceof lib.TimeoutError),
      title + first,
    );
    return;
  }
  assertEquals(fault, "slow", `resolved when ${title}`);
  assert(disk.rowCount() >= ROWS, `resolved with ${disk.rowCount()} rows when ${title}`);
}

for (const [kind, make] of Object.entries(KINDS)) {
  it(`${kind}: under every step option, the close has delivered all, or rejects with the first error`, async () => {
    for (const fault of ["failing", "slow"]) {
      await Promise.all(OPTIONS.map((options) => closeWith(make, fault, options)));
    }
    // The closes that timed out are still writing.
    await sleep(ROWS * 12);
  });
}

it("a close that can be repeated is still tried again", async () => {
  const calls = [];
  const failOnce = (name) => calls.push(name) % 2 ? FULL : undefined;
  const scope = new lib.Scope();
  const retry = { backoff: () => 0 };
  scope.use({ close: (callback) => callback(failOnce("callback")) }, { retry });
  scope.use({ [Symbol.asyncDispose]: () => failOnce("dispose") && Promise.reject(FULL) }, { retry });
  await scope.close();
  assertEquals(calls, ["dispose", "dispose", "callback", "callback"]);
});
