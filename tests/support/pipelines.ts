// Builds a real pipeline of Node streams from a plan, with a receiver at its end that tells what arrived.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough, Readable, Transform, Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createGzip, gunzipSync } from "node:zlib";

export interface Plan {
  source: "writes" | "generator" | "slow generator" | "file";
  transforms: ("pass" | "gzip" | "slow" | "broken")[];
  sink: "writable" | "file" | "socket" | "request" | "broken";
  slowSink: boolean;
  endedByProgram: boolean;
  chunks: number;
  chunkSize: number;
}

/** What the receiver has, and whether it was told that this is all. */
export interface Receipt {
  bytes: Buffer;
  complete: boolean;
}

interface Sink {
  stream: Writable;
  /** Resolves when the receiver knows of the sender. */
  connected?: Promise<unknown>;
  /** A local receiver answers at once. One across a connection answers when the transfer has ended, in either way. */
  receipt(): Receipt | Promise<Receipt>;
  stop?(): void;
}

export const MAX_CHUNKS = 8;
export const MAX_CHUNK_SIZE = 100_000;

// Gzip cannot shrink this, so the buffers behind it fill too. No part repeats, so a swap of chunks shows.
const NOISE = Buffer.concat(
  Array.from({ length: MAX_CHUNKS * MAX_CHUNK_SIZE / 64 }, (_, n) => createHash("sha512").update(`${n}`).digest()),
);

const ignore = () => {};

const TRANSFORMS = {
  pass: () => new PassThrough(),
  gzip: () => createGzip({ level: 1 }),
  slow: () => new Transform({ transform: (chunk, _, done) => void setTimeout(done, 1, null, chunk) }),
  broken: () => new Transform({ transform: (_chunk, _, done) => void setTimeout(done, 1, new Error("broken")) }),
};

function fileSink(_slow: boolean, folder: string): Sink {
  const path = join(folder, "output");
  fs.writeFileSync(path, "");
  return { stream: fs.createWriteStream(path), receipt: () => ({ bytes: fs.readFileSync(path), complete: true }) };
}

function writableSink(slow: boolean): Sink {
  const chunks: Buffer[] = [];
  let complete = false;
  const inTime = (fn: () => void) => slow ? void setTimeout(fn, 1) : fn();
  const stream = new Writable({
    write: (chunk, _, done) =>
      inTime(() => {
        chunks.push(chunk);
        done();
      }),
    final: (done) =>
      inTime(() => {
        complete = true;
        done();
      }),
  });
  return { stream, receipt: () => ({ bytes: Buffer.concat(chunks), complete }) };
}

function brokenSink(): Sink {
  const stream = new Writable({ write: (_chunk, _, done) => void setTimeout(done, 1, new Error("broken")) });
  return { stream, receipt: () => ({ bytes: Buffer.alloc(0), complete: false }) };
}

/** Reads a transfer. When it ends, `acknowledge` says whether it counts as complete. */
function receive(incoming: Readable, slow: boolean, acknowledge: () => Promise<boolean>): Promise<Receipt> {
  const chunks: Buffer[] = [];
  return new Promise((resolve) => {
    const settle = (complete: boolean) => resolve({ bytes: Buffer.concat(chunks), complete });
    incoming.on("data", (chunk) => {
      chunks.push(chunk);
      if (!slow) return;
      incoming.pause();
      setTimeout(() => incoming.resume(), 1);
    });
    incoming.on("end", () => acknowledge().then(settle));
    incoming.on("error", () => settle(false));
    incoming.on("close", () => {
      if (!incoming.readableEnded) settle(false);
    });
  });
}

async function listen(server: net.Server): Promise<{ host: string; port: number }> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { host: "127.0.0.1", port: (server.address() as net.AddressInfo).port };
}

async function socketSink(slow: boolean): Promise<Sink> {
  const server = net.createServer({ allowHalfOpen: true });
  const address = await listen(server);
  let peer: net.Socket | undefined;
  const receipt = new Promise<Receipt>((resolve) =>
    server.on("connection", (socket) => {
      peer = socket;
      // A reset that comes on the heels of data can be reported as an ordinary end. Only then does an answer fail.
      const acknowledge = () =>
        new Promise<boolean>((answered) =>
          socket.write("ok", (error) => {
            answered(!error);
            socket.end();
          })
        );
      resolve(receive(socket, slow, acknowledge));
    })
  );
  return {
    stream: net.connect(address).resume(),
    connected: once(server, "connection"),
    receipt: () => receipt,
    stop() {
      peer?.destroy();
      server.close();
    },
  };
}

async function requestSink(slow: boolean): Promise<Sink> {
  const server = http.createServer();
  const address = await listen(server);
  const receipt = new Promise<Receipt>((resolve) =>
    server.on("request", (request, response) => {
      resolve(receive(request, slow, () => {
        response.end();
        return Promise.resolve(request.complete);
      }));
    })
  );
  const stream = http.request({ ...address, method: "POST", agent: false }, (response) => response.resume());
  stream.flushHeaders();
  return {
    stream,
    connected: once(server, "request"),
    receipt: () => receipt,
    stop() {
      server.closeAllConnections();
      server.close();
    },
  };
}

const SINKS = { writable: writableSink, file: fileSink, socket: socketSink, request: requestSink, broken: brokenSink };

async function* generate(chunks: Buffer[], { slow, endless }: { slow: boolean; endless: boolean }) {
  for (const chunk of chunks) {
    if (slow) await sleep(2);
    yield chunk;
  }
  while (endless) yield await sleep(2, Buffer.from("more"));
}

/** Nothing flows before `start()`. With `endless`, a generator goes on until it is stopped. */
export async function buildPipeline(plan: Plan, { endless = false } = {}) {
  const { chunkSize } = plan;
  const folder = fs.mkdtempSync(join(tmpdir(), "pipeline-"));
  const chunks = Array.from({ length: plan.chunks }, (_, n) => NOISE.subarray(n * chunkSize, (n + 1) * chunkSize));
  const payload = Buffer.concat(chunks);
  const sink: Sink = await SINKS[plan.sink](plan.slowSink, folder);
  const streams = [...plan.transforms.map((kind) => TRANSFORMS[kind]()), sink.stream];
  if (plan.source === "file") {
    fs.writeFileSync(join(folder, "input"), payload);
    streams.unshift(fs.createReadStream(join(folder, "input"), { highWaterMark: chunkSize }));
  } else if (plan.source !== "writes") {
    const slow = plan.source === "slow generator";
    streams.unshift(Readable.from(generate(chunks, { slow, endless })));
  } else if (plan.sink === "request" && plan.transforms.length === 0) {
    streams.unshift(new PassThrough());
  }

  const written: Buffer[] = [];
  const write = sink.stream.write.bind(sink.stream);
  sink.stream.write = (chunk, ...rest) => {
    written.push(Buffer.from(chunk));
    return write(chunk, ...rest);
  };

  return {
    /** What there is to close, source first. An HTTP request has no way to be closed, and follows its source. */
    streams: plan.sink === "request" ? streams.slice(0, -1) : streams,
    sink: sink.stream,
    payload,
    connected: sink.connected,
    receipt: sink.receipt,
    writtenToSink: () => Buffer.concat(written),
    /** Undoes the transforms, and throws if a gzip was cut short. */
    decode: (bytes: Buffer) => plan.transforms.filter((kind) => kind === "gzip").reduce((b) => gunzipSync(b), bytes),
    start() {
      for (let n = 1; n < streams.length; n++) streams[n - 1].pipe(streams[n]);
      if (plan.source !== "writes") return;
      for (const chunk of chunks) streams[0].write(chunk);
      if (plan.endedByProgram) streams[0].end();
    },
    /** For a pipeline that is expected to break, whose program would listen for errors. */
    ignoreErrors() {
      for (const stream of streams) stream.on("error", ignore);
    },
    [Symbol.dispose]() {
      for (const stream of streams) stream.on("error", ignore).destroy();
      sink.stop?.();
      fs.rmSync(folder, { recursive: true, maxRetries: 3 });
    },
  };
}
