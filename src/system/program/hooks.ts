// What `Shutdown` asks of those that it closes. Copies of the package exchange these: see `processShutdown`.

/** Something to close before the process ends. Both methods print their own failures. */
export interface Hook {
  /** Left out, they are SIGINT, SIGTERM, and a SIGHUP that nobody else wants. */
  signals: readonly string[] | undefined;
  /** Gives whether all went well. */
  close(): Promise<boolean>;
  /** The same for a process that is exiting, and cannot wait. It adds the names of what it leaves to `unfinished`. */
  closeNow(unfinished?: string[]): boolean;
  /** The same for a hook whose `close` is under way: it closes only what that has not begun. */
  closeRestNow?(unfinished?: string[]): boolean;
  /** Like `closeNow`, for a restart that may turn out to be a real signal. In that case `close` is still called. */
  closeBeforeRestart?(unfinished: string[]): void;
}

/** Why the process is ending. With nothing set, it has finished its work. */
export interface Ending {
  /** The first signal. */
  signal?: string;
  /** The status after an uncaught error: 1, or what a handler asked for. */
  crashStatus?: number;
}

/** The hook of `main`. It closes before the others, and decides how the process ends. */
export interface Program extends Hook {
  /** Whether `stop` calls `announceStop`. */
  readonly announcesStop?: boolean;
  /** Whether the body has taken neither `signal` nor `stopped`, and so cannot be waiting to be stopped. */
  readonly ignoresStop?: boolean;
  /** Tells it of a signal, by that signal's name, or of a crash. */
  stop(why: string): void;
  /** Tells it that the body waits for something that will not happen. */
  abandonBody?(): void;
  /** Whether an error comes only from being told to stop. */
  isEcho(error: unknown): boolean;
  /** The status after this uncaught error. */
  statusAfter?(error: unknown): number;
  /** Tells it that the cleanup is over, though the process stays for its watcher. */
  finish?(): void;
  /** The status, or the signal to die by. */
  outcome(ending: Ending, clean: boolean): number | string;
}
