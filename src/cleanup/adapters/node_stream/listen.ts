import type { NodeStream } from "./state.ts";

/**
 * Listens for some events, and gives the function that stops. `pipeline()` leaves a stream close to its limit of
 * listeners, so the limit is raised meanwhile, or the runtime would warn of a leak.
 */
export function listen(stream: NodeStream, names: string[], listener: (error?: unknown) => void): () => void {
  const changeLimit = (change: number) => {
    const limit = stream.getMaxListeners?.();
    // A limit of 0 means none.
    if (limit) stream.setMaxListeners?.(limit + change);
  };
  changeLimit(1);
  for (const name of names) stream.on(name, listener);
  let isListening = true;
  return () => {
    if (!isListening) return;
    isListening = false;
    for (const name of names) stream.removeListener(name, listener);
    changeLimit(-1);
  };
}
