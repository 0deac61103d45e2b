/** Closes one kind of object, whose own way of closing does less than it seems to. */
export interface Adapter<T extends object = object> {
  /**
   * Knows the kind by its shape, since the root entry imports nothing of any runtime. It begins with an `in` test,
   * because the proxy of a remote object has an answer to every read.
   */
  matches(value: object): boolean;
  /** Starts a close that delivers all that was written. */
  close(value: T, request: CloseRequest): Closing;
  /**
   * Breaks a stream off, so that its receiver does not take failed work for complete. It gives `undefined`, having done
   * nothing, if the program has ended the stream already. `close` is not called after an abort.
   */
  abort?(value: T, request: CloseRequest): Closing | undefined;
  /** Whether it is flushed even after failed work, unless its step says otherwise. A plain file and a log are. */
  flushesOnFailure?(value: T): boolean;
}

/** What an adapter is told about one close. */
export interface CloseRequest {
  /** Calls the object's own way of closing: its dispose method, `close()`, `finalize()` or `dispose()`. */
  dispose(): unknown;
  /** Whether the work that used it has failed, so that a source which is piped into it is not waited for. */
  readonly workFailed: boolean;
}

/** A close that is under way. */
export interface Closing {
  /** Settles when the close is over. It is a promise only if there is something to wait for. */
  readonly done: unknown;
  /** Shuts the object at once, when the caller's timeout has run out. */
  force?(): unknown;
  /**
   * Shuts it when the caller gave no timeout and it has stalled. Default: its own way of closing, if it has `force`.
   */
  giveUp?(): unknown;
  /** Set where the object's own way waits without limit too. The others are given up on once they have stalled. */
  readonly waitsForever?: boolean;
  /** A number that changes for as long as the close gets on, such as a count of bytes. */
  progress?(): number;
  /** What the error should advise when the close has stalled, if more time is unlikely to help. */
  advice?(): string | undefined;
}

/** Resolves at an emitter's next event of this name. */
export function nextEvent(emitter: { once(name: string, listener: () => void): unknown }, name: string): Promise<void> {
  return new Promise((resolve) => emitter.once(name, () => resolve()));
}
