import { closeIfSync } from "../../cleanup/close_sync.ts";
import { cleanupStackOf, Scope } from "../../cleanup/scope.ts";

/** Closes as much of a resource as closes synchronously, for a process that is exiting. Names what is unfinished. */
export function closeNow(resource: unknown, label: string, onError: (error: unknown) => void): string[] {
  if (resource instanceof Scope) return cleanupStackOf(resource).closeNow(onError);
  return closeIfSync(resource, onError) ? [] : [label];
}

/** The same for a resource whose close is under way. Only a scope has parts that have not been begun. */
export function closeRestNow(resource: unknown, label: string, onError: (error: unknown) => void): string[] {
  return resource instanceof Scope ? closeNow(resource, label, onError) : [label];
}
