import { startTimer } from "../../../core/time/timer.ts";
import type { Adapter } from "../adapter.ts";
import { deliver, until } from "./deliver.ts";
import { isEnded, isFinished, isNodeStream, type NodeStream } from "./state.ts";

interface Logger extends NodeStream {
  transports: NodeStream[];
}

/** How often a logger is asked whether it has passed on its entries. No event tells. */
const POLL_INTERVAL = 5;

/** A winston logger. Its `close()` waits for nothing, and its `end()` ends the transports ahead of its own backlog. */
export const winstonLogger: Adapter<Logger> = {
  matches: (value) => isNodeStream(value) && "transports" in value && "log" in value,
  close: (logger, request) => deliver(logger, request, () => flushLogger(logger)),
};

async function flushLogger(logger: Logger): Promise<void> {
  const { transports } = logger;
  while (hasBacklog(logger)) await new Promise<void>((resolve) => startTimer(POLL_INTERVAL, resolve));
  await Promise.all(transports.map((transport) => {
    if (!isEnded(transport)) transport.end();
    return until(transport, () => isFinished(transport));
  }));
}

function hasBacklog(logger: Logger): boolean {
  return !logger.destroyed && logger.transports.length > 0 && Boolean(logger.writableLength || logger.readableLength);
}
