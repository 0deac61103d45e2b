import { closerOf } from "../cleanup/closeable.ts";
import { Scope, takeSteps } from "../cleanup/scope.ts";
import { notify } from "../core/callbacks.ts";
import { neverAborts } from "../core/lazy_signal.ts";

const isAsyncFunction = (value: unknown) => Object.prototype.toString.call(value) === "[object AsyncFunction]";

/**
 * Closes as much of a resource as closes synchronously, for a process that is exiting. What is known to be
 * asynchronous is not begun: half of it, such as the opening of a file to be rewritten, may be worse than none.
 */
export function closeNow(resource: unknown, onError: (error: unknown) => void): void {
  const call = (fn: (argument: never) => unknown, self: unknown, ...args: unknown[]) =>
    isAsyncFunction(fn) || notify(onError, () => Reflect.apply(fn, self, args));
  if (resource instanceof Scope) {
    for (const { verb, value, fn } of takeSteps(resource)) {
      if (verb === "use") closeNow(value, onError);
      else call(fn, undefined, verb === "adopt" ? value : neverAborts());
    }
  } else if (Symbol.dispose in Object(resource) || !(Symbol.asyncDispose in Object(resource))) {
    if (!isAsyncFunction(resource)) call(closerOf(resource, true), resource);
  }
}
