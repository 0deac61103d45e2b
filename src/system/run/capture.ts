import { Buffer } from "node:buffer";
import type { Readable } from "node:stream";
import { startRealTimer } from "../real_time.ts";

/** Well under the longest string of any runtime. */
const LIMIT_IN_MIB = 256;

/** How long a pipe may stay open once the command has gone. A daemon that it started may hold it for good. */
const LINGER = 1000;

/** Collects one output of a command. */
export class Capture {
  readonly #stream: Readable;
  readonly #closed: Promise<void>;
  readonly #chunks: Uint8Array[] = [];
  #size = 0;

  /** `fail` is called if the output cannot be had whole. */
  constructor(action: string, name: "stdout" | "stderr", stream: Readable, fail: (error: unknown) => void) {
    this.#stream = stream;
    this.#closed = new Promise((resolve) => stream.once("close", () => resolve()));
    stream.on("error", fail);
    stream.on("data", (chunk: Uint8Array) => {
      this.#size += chunk.length;
      if (this.#size <= LIMIT_IN_MIB * 2 ** 20) {
        this.#chunks.push(chunk);
        return;
      }
      const problem =
        `its ${name} is over the ${LIMIT_IN_MIB} MiB that "capture" keeps; use spawn to read it as a stream`;
      fail(new RangeError(`Cannot ${action}: ${problem}`));
    });
  }

  /** Reads what is left in the pipe, and gives the whole text. To be called once the command has gone. */
  async text(): Promise<string> {
    // The second timer lets the pipe be read even if the event loop was blocked for all of the first.
    let stopTimer = startRealTimer(LINGER, () => {
      stopTimer = startRealTimer(LINGER / 10, () => this.discard());
    });
    await this.#closed;
    stopTimer();
    return Buffer.concat(this.#chunks).toString("utf8");
  }

  /** Stops reading, and closes the pipe. */
  discard(): void {
    this.#stream.destroy();
  }
}
