import { closesOnlyAsynchronously, syncCloserOf } from "../../cleanup/closeable.ts";
import { Scope, takeSteps } from "../../cleanup/scope.ts";
import { isAsyncFunction, notify } from "../../core/callbacks.ts";
import { neverAborts } from "../../core/abort/lazy_signal.ts";

/**
 * Closes as much of a resource as closes synchronously, for a process that is exiting. What is known to be
 * asynchronous is not begun: half of it, such as the opening of a file to be rewritten, may be worse than none.
 */
export function closeNow(resource: unknown, onError: (error: unknown) => void): void {
  if (resource instanceof Scope) return closeStepsNow(resource, onError);
  if (closesOnlyAsynchronously(resource) || isAsyncFunction(resource)) return;
  const close = syncCloserOf(resource);
  if (!isAsyncFunction(close)) notify(onError, () => Reflect.apply(close, resource, []));
}

/** The same for a resource whose close is under way. Only a scope has parts that have not been begun. */
export function closeRestNow(resource: unknown, onError: (error: unknown) => void): void {
  if (resource instanceof Scope) closeStepsNow(resource, onError);
}

function closeStepsNow(scope: Scope, onError: (error: unknown) => void): void {
  const { running, waiting } = takeSteps(scope);
  if (running?.verb === "use") closeRestNow(running.value, onError);
  for (const { verb, value, fn } of waiting) {
    if (verb === "use") closeNow(value, onError);
    else if (!isAsyncFunction(fn)) notify(onError, () => fn((verb === "adopt" ? value : neverAborts()) as never));
  }
}
