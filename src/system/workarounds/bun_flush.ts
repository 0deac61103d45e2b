// Bun 1.5 queues the output of stdout and stderr in a sink of its own, of which an empty write knows nothing.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import process from "node:process";

/** On Bun, waits for that sink, which the stream keeps under a private symbol. */
export async function flushBunSink(stream: NodeJS.WriteStream): Promise<void> {
  if (!process.versions.bun) return;
  for (const key of Object.getOwnPropertySymbols(stream)) await Reflect.get(stream, key)?.flush?.();
}
