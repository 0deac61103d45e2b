import { promised } from "../../core/callbacks.ts";
import type { Adapter } from "./adapter.ts";

/** A `WritableStream`, or its writer. */
interface WebWritable {
  readonly locked?: boolean;
  readonly closed?: Promise<void>;
  getWriter?(): WebWritable | undefined;
  abort(reason?: unknown): Promise<void>;
}

/** A web `WritableStream` or its writer, which refuse to close twice, and hide the error that broke them. */
export const webWritable: Adapter<WebWritable> = {
  matches: (value) => "abort" in value && ("getWriter" in value || "desiredSize" in value),
  close: (writable, { dispose }) => ({
    done: promised(dispose).catch((refusal) => outcomeOf(writable, refusal)),
    force: () => writable.abort(),
    waitsForever: true,
  }),
  // The standard gives no way to see that a close is queued behind writes, so such a stream is aborted too.
  abort: (writable) => ({ done: writable.abort(new Error("The work that was writing to this stream has failed")) }),
  flushesOnFailure: isStandardOutput,
};

/** After a refused close, a writer's `closed` tells whether the stream was closed already, or what broke it. */
function outcomeOf(writable: WebWritable, refusal: unknown): Promise<void> | undefined {
  // A stream refuses with a TypeError. Anything else is a failure of the close itself.
  if (writable.locked || (refusal as Error | undefined)?.name !== "TypeError") throw refusal;
  return (writable.getWriter?.() ?? writable).closed;
}

function isStandardOutput(writable: WebWritable): boolean {
  const { Deno } = globalThis as { Deno?: Partial<Record<"stdout" | "stderr", { writable: unknown }>> };
  return writable === Deno?.stdout?.writable || writable === Deno?.stderr?.writable;
}
