import { startTimer } from "../../../core/time/timer.ts";
import type { Adapter } from "../adapter.ts";
import { deliver, until } from "./deliver.ts";
import { isEnded, isFinished, isNodeStream, type NodeStream } from "./state.ts";

interface Logger extends NodeStream {
  transports: Transport[];
}

interface Transport extends NodeStream {
  /** Of winston-daily-rotate-file. It stands for the current file, and passes on the events of all of them. */
  logStream?: NodeStream;
}

/** How often a logger is asked whether it has passed on its entries. No event tells. */
const POLL_INTERVAL = 5;

/** How long a file that may have been open before the close began is waited for, after all the others. */
const EARLIER_FILE_GRACE = 250;

/** A winston logger. Its `close()` waits for nothing, and its `end()` ends the transports ahead of its own backlog. */
export const winstonLogger: Adapter<Logger> = {
  matches: (value) => isNodeStream(value) && "transports" in value && "log" in value,
  close: (logger, request) => deliver(logger, request, () => flushLogger(logger)),
};

function flushLogger(logger: Logger): Promise<unknown> {
  const { transports } = logger;
  return Promise.all([...transports.map(awaitRotatedFiles), endTransports(logger, transports)]);
}

async function endTransports(logger: Logger, transports: Transport[]): Promise<void> {
  while (hasBacklog(logger)) await new Promise<void>((resolve) => startTimer(POLL_INTERVAL, resolve));
  await Promise.all(transports.map((transport) => {
    if (!isEnded(transport)) transport.end();
    return until(transport, () => isFinished(transport));
  }));
}

// A rotating transport finishes at once. That has it end its current file, and emit `finish` again when the file has.
function awaitRotatedFiles(transport: Transport): Promise<void> | undefined {
  const files = transport.logStream;
  if (!files || !("dirname" in transport)) return undefined;
  return new Promise((resolve, reject) => {
    let finishes = 0;
    // A burst of entries can begin several files, and the last of them may well be the first to be complete.
    let openFiles = 0;
    transport.on("finish", () => finishes++);
    files.on("open", () => openFiles++);
    files.on("error", reject);
    files.on("close", () => {
      openFiles--;
      // Nothing tells whether a file was open before the count began, so the count may be short.
      if (finishes > 1 && openFiles <= 0) startTimer(EARLIER_FILE_GRACE, resolve);
    });
  });
}

function hasBacklog(logger: Logger): boolean {
  return !logger.destroyed && logger.transports.length > 0 && Boolean(logger.writableLength || logger.readableLength);
}
