import { checkBoolean, checkCount, checkLimit, checkOptions } from "../../core/options/checks.ts";
import { traceCall } from "../../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../../core/lease/loan.ts";
import type { Lease } from "../../core/types.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { type FreeListStats, notOut, type SlotState } from "./free_list.ts";

/** Options for {@linkcode BufferPool}. */
export interface BufferPoolOptions {
  /** The most bytes to keep for reuse. Default: 64 MiB. */
  maxBytes?: number | undefined;
  /** Whether reused bytes are zeroed. Without it, a holder can read what the last one wrote. Default: true. */
  zero?: boolean | undefined;
}

/** A snapshot of a {@linkcode BufferPool}. */
export interface BufferPoolStats extends FreeListStats {
  /** Bytes kept for reuse. */
  idleBytes: number;
}

interface Block {
  readonly buffer: ArrayBuffer;
  /** The bytes that it counts for while idle, or 0 if it is too large to keep. */
  readonly size: number;
  /** The view that is out. Each loan has its own, so an old one is told from the next holder's. */
  view: Uint8Array<ArrayBuffer> | undefined;
  state: SlotState;
  /** How many bytes the last holder may have written. */
  dirty: number;
}

const SMALLEST_CLASS = 6;
const LARGEST_POOLED = 2 ** 30;

/** The exponent of the smallest block, a power of two, that has room for `length` bytes. */
function classOf(length: number): number {
  if (length <= 2 ** SMALLEST_CLASS) return SMALLEST_CLASS;
  return 32 - Math.clz32(length - 1);
}

/**
 * Reuses large byte arrays, in sizes that are powers of two. What you get is a view
 * of exactly the length you asked for, so its `buffer` may be longer.
 *
 * @example
 * ```ts
 * import { BufferPool } from "@leasehold/leasehold";
 *
 * const buffers = new BufferPool();
 * using chunk = buffers.lease(60_000);
 * crypto.getRandomValues(chunk.value);
 * ```
 */
export class BufferPool {
  readonly #maxBytes: number;
  readonly #zero: boolean;
  /** The idle blocks, indexed by `classOf`. */
  readonly #classes: Block[][] = [];
  readonly #blocks = new WeakMap<ArrayBufferLike, Block>();
  #idle = 0;
  #idleBytes = 0;
  #inUse = 0;
  #acquired = 0;
  #created = 0;

  /** Makes an empty pool. */
  constructor(options: BufferPoolOptions = {}) {
    const action = "create buffer pool";
    const { maxBytes = 64 * 2 ** 20, zero = true } = checkOptions(action, options);
    warnOfUnknown(action, options, ["maxBytes", "zero"]);
    this.#maxBytes = checkLimit(action, "maxBytes", maxBytes, 0);
    this.#zero = checkBoolean(action, "zero", zero);
  }

  /** Takes `length` bytes. Give the same view back with `put`, and do not use it afterwards. */
  get(length: number): Uint8Array<ArrayBuffer> {
    return this.#take(length, "out").view!;
  }

  /**
   * Gives bytes back for reuse.
   *
   * @param bytes The same view that `get()` returned, not a subarray of it.
   * @throws {RangeError} If the view did not come from `get()`, or has already been put back.
   */
  put(bytes: Uint8Array): void {
    const block = this.#blocks.get(bytes?.buffer);
    if (!block || block.view !== bytes) throw notOut("buffer pool", undefined);
    if (block.state !== "out") throw notOut("buffer pool", block.state);
    this.#takeBack(block, undefined);
  }

  /** Takes `length` bytes until the lease ends. */
  lease(length: number): Lease<Uint8Array<ArrayBuffer>> {
    const block = this.#take(length, "leased");
    return new Loan(block.view!, block, this.#takeBack, undefined, traceCall("buffer pool", undefined));
  }

  /** The current counts, and totals. */
  stats(): BufferPoolStats {
    return {
      size: this.#idle + this.#inUse,
      idle: this.#idle,
      inUse: this.#inUse,
      acquired: this.#acquired,
      created: this.#created,
      idleBytes: this.#idleBytes,
    };
  }

  #take(length: number, state: "out" | "leased"): Block {
    checkCount("get from buffer pool", "length", length, 0);
    const block = this.#reuse(length) ?? this.#allocate(length);
    block.view = new Uint8Array(block.buffer, 0, length);
    if (this.#zero && block.dirty > 0) {
      // Past the view too, where the last holder's bytes could be read through `buffer`.
      const stale = block.dirty > length ? new Uint8Array(block.buffer, 0, block.dirty) : block.view;
      stale.fill(0);
    }
    block.dirty = Math.max(1, length);
    block.state = state;
    this.#inUse++;
    this.#acquired++;
    return block;
  }

  #reuse(length: number): Block | undefined {
    if (length > LARGEST_POOLED) return undefined;
    const idle = this.#classes[classOf(length)] ?? [];
    while (idle.length > 0) {
      const block = idle.pop()!;
      this.#idle--;
      this.#idleBytes -= block.size;
      // A buffer that was transferred to a worker has no bytes left.
      if (block.buffer.byteLength > 0) return block;
    }
  }

  #allocate(length: number): Block {
    const rounded = length > LARGEST_POOLED ? Infinity : 2 ** classOf(length);
    const pooled = rounded <= Math.min(this.#maxBytes, LARGEST_POOLED);
    const buffer = new ArrayBuffer(pooled ? rounded : length);
    const block: Block = { buffer, size: pooled ? rounded : 0, view: undefined, state: "idle", dirty: 0 };
    this.#blocks.set(buffer, block);
    this.#created++;
    return block;
  }

  readonly #takeBack: TakeBack<Block> = (block) => {
    block.view = undefined;
    block.state = "idle";
    this.#inUse--;
    if (block.size === 0 || this.#idleBytes + block.size > this.#maxBytes) return;
    const sizeClass = classOf(block.size);
    this.#classes[sizeClass] ??= [];
    this.#classes[sizeClass].push(block);
    this.#idle++;
    this.#idleBytes += block.size;
  };
}
