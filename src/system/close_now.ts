import { closerOf } from "../cleanup/closeable.ts";
import { Scope, takeSteps } from "../cleanup/scope.ts";
import { notify } from "../core/callbacks.ts";

const isAsyncFunction = (value: unknown) => Object.prototype.toString.call(value) === "[object AsyncFunction]";

/**
 * Closes as much of a resource as closes synchronously, for a process that is exiting. What is known to be
 * asynchronous is not begun: half of it, such as the opening of a file to be rewritten, may be worse than none.
 */
export function closeNow(resource: unknown, onError: (error: unknown) => void, close?: () => unknown): void {
  const object = Object(resource);
  if (resource instanceof Scope) {
    for (const step of takeSteps(resource)) closeNow(step.given, onError, step.close);
  } else if (Symbol.dispose in object || !(Symbol.asyncDispose in object)) {
    const method = object[Symbol.dispose] ?? object.close ?? object.finalize ?? object.dispose ?? resource;
    if (!isAsyncFunction(method)) notify(onError, close && method === resource ? close : closerOf(resource, true));
  }
}
