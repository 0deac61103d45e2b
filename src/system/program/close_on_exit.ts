import { watchForClose } from "../../cleanup/adapters/watch.ts";
import type { Closeable } from "../../cleanup/closeable.ts";
import { checkDuration, checkOptions, checkString } from "../../core/options/checks.ts";
import { show } from "../../core/text.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";
import { CLOSE_TIMEOUT } from "./closing.ts";
import { ExitHook } from "./exit_hook.ts";
import { takeKey } from "./exit_keys.ts";
import { cancelAll } from "../events.ts";
import { warnOfOldRuntime } from "../old_runtimes.ts";
import { processShutdown } from "./shutdown.ts";
import { checkSignals } from "./signals.ts";

/** Options for {@linkcode closeOnExit}. */
export interface CloseOnExitOptions {
  /**
   * Milliseconds this resource may take to close. The steps of a `Scope` behind a stuck one get as long again.
   * Default: 10,000.
   */
  timeout?: number | undefined;
  /** The signals that end the process. Default: SIGINT, SIGTERM, and SIGHUP unless it is handled or ignored. */
  signals?: readonly string[] | undefined;
  /** Names the resource if closing it fails. Default: its class or function name. */
  label?: string | undefined;
  /**
   * For a module that may be loaded again, as by `bun --hot` or Vite. The earlier resource with this key begins to
   * close at once, even if another copy of the package was given it. Default: none.
   */
  key?: string | undefined;
}

/**
 * Closes `resource` when the process ends: by a signal, an uncaught error, or by
 * running out of work. It is for what lives as long as the process, such as a
 * module's pool; a program's own `using` blocks belong in {@linkcode main}. Several
 * resources close newest first.
 *
 * The exit code is 128 plus the signal's number, 1 after an uncaught error, and
 * otherwise the program's own. A cleanup that fails or runs out of time is printed,
 * and turns a code of 0 into 1. Another signal, a second or more after the first,
 * exits at once. `process.exit()` leaves time only for what closes synchronously.
 *
 * @example
 * ```ts
 * import { Pool } from "@leasehold/leasehold";
 * import { closeOnExit } from "@leasehold/leasehold/system";
 *
 * const channels = new Pool({ create: () => new BroadcastChannel("jobs") });
 * closeOnExit(channels, { label: "channels", timeout: 5000 });
 * ```
 *
 * @param resource Anything that `closeAll` can close.
 * @returns A registration. Dispose of it to take the resource off the list without closing it.
 * @throws {NotCloseableError} If `resource` has no way to be closed.
 */
export function closeOnExit(resource: Closeable, options: CloseOnExitOptions = {}): Disposable {
  warnOfOldRuntime();
  const action = "close on exit";
  const { timeout = CLOSE_TIMEOUT, label = show(resource), key } = checkOptions(action, options);
  warnOfUnknown(action, options, ["timeout", "signals", "label", "key"]);
  checkDuration(action, "timeout", timeout);
  checkString(action, "label", label);
  const signals = checkSignals(action, options.signals);
  if (key !== undefined) checkString(action, "key", key);
  const hook = new ExitHook(resource, { timeout, label, signals });
  watchForClose(resource);
  const remove = processShutdown().add(hook);
  if (key === undefined) return { [Symbol.dispose]: remove };
  const freeKey = takeKey(key, resource, {
    replace(successor) {
      if (successor === resource) remove();
      // It stays on the list meanwhile, so that a shutdown waits for it.
      else hook.closeReplaced().then(remove);
    },
  });
  return { [Symbol.dispose]: cancelAll(remove, freeKey) };
}
