import { closeIfSync } from "../../cleanup/close_sync.ts";
import { closeScopeNow, Scope } from "../../cleanup/scope.ts";

/** Closes as much of a resource as closes synchronously, for a process that is exiting. */
export function closeNow(resource: unknown, onError: (error: unknown) => void): void {
  if (resource instanceof Scope) closeScopeNow(resource, onError);
  else closeIfSync(resource, onError);
}

/** The same for a resource whose close is under way. Only a scope has parts that have not been begun. */
export function closeRestNow(resource: unknown, onError: (error: unknown) => void): void {
  if (resource instanceof Scope) closeScopeNow(resource, onError);
}
