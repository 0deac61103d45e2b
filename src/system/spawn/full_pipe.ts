import type { ChildProcess } from "node:child_process";
import type { Readable } from "node:stream";
import type { Cancel } from "../../core/time/timer.ts";
import { startRealBackgroundTimer } from "../real_time.ts";

const CHECK_INTERVAL = 500;

/** Warns once if an output of a running child stays full with no reader, since the child then blocks in silence. */
export function warnOfFullPipe(child: ChildProcess, label: string): void {
  const outputs = child.stdio.slice(1) as (Readable | null | undefined)[];
  if (!outputs.some((stream) => stream)) return;
  let stopChecking: Cancel;
  // A reader may be about to come, so an output has to be found full twice.
  const checkLater = (suspect: number) => {
    stopChecking = startRealBackgroundTimer(CHECK_INTERVAL, () => {
      // Bun reads nothing from a pipe until it is asked to, and its buffer would stay empty.
      for (const stream of outputs) if (stream?.readableFlowing === null) stream.read(0);
      const full = outputs.findIndex((stream) => stream && isFullWithNoReader(stream));
      if (full === -1 || full !== suspect) return checkLater(full);
      const name = ["stdout", "stderr"][full] ?? `descriptor ${full + 1}`;
      const remedy = 'Read it, or set it to "inherit" or "ignore" in the "stdio" option of spawn.';
      console.warn(
        `leasehold: nobody is reading the ${name} of ${label}, which blocks once the pipe is full. ${remedy}`,
      );
    });
  };
  checkLater(-1);
  child.once("exit", () => stopChecking());
}

function isFullWithNoReader(stream: Readable): boolean {
  const hasReader = stream.listenerCount("data") > 0 || stream.listenerCount("readable") > 0;
  return stream.readable && !hasReader && stream.readableLength >= stream.readableHighWaterMark;
}
