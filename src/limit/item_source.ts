/** An iterator of either kind, as far as `concurrentMap` uses it. */
export interface ItemSource<T> {
  next(): IteratorResult<T> | PromiseLike<IteratorResult<T>>;
  return?(): unknown;
}

export function isIterable(items: unknown): boolean {
  const methods = Object(items);
  return Boolean(methods[Symbol.asyncIterator] ?? methods[Symbol.iterator]);
}

export function openSource<T>(items: Iterable<T> | AsyncIterable<T>): ItemSource<T> {
  if (typeof ReadableStream === "function" && items instanceof ReadableStream) return readStream(items);
  const methods = Object(items);
  const iterator = (methods[Symbol.asyncIterator] ?? methods[Symbol.iterator]).call(items);
  const isNodeStream = typeof methods.pipe === "function" && typeof methods.destroy === "function";
  return isNodeStream ? readNodeStream(methods, iterator) : iterator;
}

/** The iterator of a Node stream is a generator, whose `return` does nothing before the first `next`. */
function readNodeStream<T>(stream: { destroy(): unknown }, iterator: ItemSource<T>): ItemSource<T> {
  let started = false;
  return {
    next() {
      started = true;
      return iterator.next();
    },
    return: () => started ? iterator.return?.() : stream.destroy(),
  };
}

/**
 * Uses a reader, so that `return` cancels the stream at once. The stream's own iterator would first wait for the pending
 * read, which on a quiet stream never ends.
 */
function readStream<T>(stream: ReadableStream<T>): ItemSource<T> {
  const reader = stream.getReader();
  return {
    async next() {
      try {
        const { done, value } = await reader.read();
        if (!done) return { done, value };
        reader.releaseLock();
        return { done, value: undefined };
      } catch (error) {
        reader.releaseLock();
        throw error;
      }
    },
    return() {
      const cancelling = reader.cancel();
      reader.releaseLock();
      return cancelling;
    },
  };
}
