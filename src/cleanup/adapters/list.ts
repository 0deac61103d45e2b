import { closeByShape } from "../shapes.ts";
import type { Adapter } from "./adapter.ts";
import { closeStreamByShape } from "../stream_shapes.ts";

const remainingShapes: Adapter = {
  matches: () => true,
  close(value, { dispose }) {
    const shaped = closeStreamByShape(value, dispose) ?? closeByShape(value, dispose);
    const [done, force, waitsForever] = shaped ?? [dispose(), undefined, true];
    return { done, force, waitsForever };
  },
};

/** The first that matches is used. docs/closing.md says in words what each does. */
const ADAPTERS: readonly Adapter[] = [
  // Node streams.

  // Servers, connections and processes.

  remainingShapes,
];

/** The adapter for this value, if its own way of closing is not enough. */
export function adapterFor(value: object): Adapter | undefined {
  return ADAPTERS.find((adapter) => adapter.matches(value));
}

/** Gives notice that a value will be closed later, so that a server's connections are known by then. */
export function watchForClose(value: object): void {
  adapterFor(value)?.watch?.(value);
}
