import { isThenable } from "../../core/callbacks.ts";
import { type Adapter, nextEvent } from "./adapter.ts";

interface Child {
  readonly pid?: number;
  readonly stdio?: unknown;
  kill(signal: "SIGKILL" | 0): boolean | void;
  once(name: string, listener: () => void): unknown;
}

/** A child process. The dispose methods of Deno's and Bun's own wait for the exit, while Node's only sends SIGTERM. */
export const childProcess: Adapter<Child> = {
  // One that failed to start has no pid, and nothing to wait for.
  matches: (value) => "kill" in value && Boolean((value as Child).pid),
  close(child, { dispose }) {
    const force = () => kill(child);
    const disposed = dispose();
    if (isThenable(disposed)) return { done: disposed, force, waitsForever: true };
    return { done: isRunningNodeChild(child) ? nextEvent(child, "exit") : undefined, force };
  },
};

// Signal 0 only asks. `signalCode` would not do, since Deno sets it before the child has ended.
function isRunningNodeChild(child: Child): boolean {
  return child.stdio !== undefined && child.kill(0) === true;
}

function kill(child: Child): void {
  // Deno sends nothing to a child that it has signalled before. A plain assignment would throw where it is read-only.
  // deno-lint-ignore style/no-boolean-argument
  Reflect.set(child, "killed", false);
  child.kill("SIGKILL");
}
