import { WATCH_END } from "../core/close/end_watchers.ts";
import { callbackClose } from "./adapters/callback_close.ts";
import { adapterFor } from "./adapters/list.ts";
import { isWebStream } from "./web_objects.ts";

/** The language's own things whose second dispose does nothing, by their `Symbol.toStringTag`. */
const DISPOSED_ONCE: unknown[] = [
  "DisposableStack",
  "AsyncDisposableStack",
  "Generator",
  "AsyncGenerator",
  "Iterator Helper",
];

/**
 * Whether a close of this value is known to work only once. A second attempt would find nothing left to do and succeed,
 * which would hide the failure of the first. Ask before the close, since that changes which adapter matches.
 */
export function closesOnlyOnce(value: object): boolean {
  const adapter = adapterFor(value);
  // That adapter only waits for the object's own method, of which nothing is known.
  if (adapter) return adapter !== callbackClose;
  if (WATCH_END in value) return !sharesItsOutcome(value);
  return isWebStream(value) || isFileHandle(value) || DISPOSED_ONCE.includes(Reflect.get(value, Symbol.toStringTag));
}

/** A closer or a `Scope` tells every caller how its one close went, so another attempt only waits for longer. */
function sharesItsOutcome(ownThing: object): boolean {
  return Symbol.asyncDispose in ownThing && "close" in ownThing && !("rollback" in ownThing);
}

function isFileHandle(value: object): boolean {
  return "fd" in value && "readableWebStream" in value;
}
