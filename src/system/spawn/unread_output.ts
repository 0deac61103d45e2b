import type { ChildProcess } from "node:child_process";
import type { Readable } from "node:stream";
import { noop } from "../../core/callbacks.ts";
import { nextRealTurn } from "../real_time.ts";

/** The output of a child that nobody has begun to read. The runtime would discard it when the child exits. */
export class UnreadOutput {
  readonly #child: ChildProcess;
  readonly #outputs: Readable[];
  readonly #neverResumed: Set<Readable>;

  constructor(child: ChildProcess) {
    this.#child = child;
    this.#outputs = child.stdio.slice(1).filter((stream) => stream) as Readable[];
    this.#neverResumed = new Set(this.#outputs);
    for (const stream of this.#outputs) stream.once("resume", () => this.#neverResumed.delete(stream));
  }

  /** Keeps it for a later reader. To be called from the child's "exit" event. Resolves when it can be read. */
  async keep(): Promise<void> {
    const streams = this.#unread();
    // "close" comes only when all output has been read or discarded, and its listener must not wait for ever.
    if (streams.length === 0 || this.#child.listenerCount("close") > 0) return;
    // The runtime discards by `resume()`, which has no effect on a stream that has a "readable" listener.
    for (const stream of streams) stream.on("readable", noop);
    const kept = nextRealTurn().then(() => {
      for (const stream of streams) stream.off("readable", noop);
      // A stream takes a tick to notice that the listener has gone.
      return nextRealTurn();
    });
    this.#child.on("newListener", (event) => {
      if (event === "close") kept.then(() => nextRealTurn()).then(() => this.discard());
    });
    await kept;
  }

  /** Lets go of it, and so of its pipes. */
  discard(): void {
    for (const stream of this.#unread()) stream.resume();
  }

  /** Lets go of a stream that is full, which would block a descendant that is still writing to it. */
  discardIfFull(): void {
    for (const stream of this.#unread()) {
      if (stream.readableLength >= stream.readableHighWaterMark) stream.resume();
    }
  }

  #unread(): Readable[] {
    return this.#outputs.filter((stream) => {
      if (!stream.readable || stream.listenerCount("data") > 0) return false;
      // Bun calls `resume()` just before the "exit" event, and the stream has not acted on it yet.
      return stream.readableFlowing === null || (stream.readableFlowing && this.#neverResumed.has(stream));
    });
  }
}
