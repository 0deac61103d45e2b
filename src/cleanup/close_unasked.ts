import { type OnError, report } from "../core/callbacks.ts";
import { NotCloseableError } from "../core/errors.ts";
import { show } from "../core/text.ts";
import { closeFully } from "./close_fully.ts";
import { describeCandidates, findCloser } from "./closeable.ts";

interface Owner {
  readonly label: string;
  readonly onError: OnError;
}

const warned = /* @__PURE__ */ new WeakSet<Owner>();

/**
 * How an owner closes a value that came without the `option` that says how. The owner is told once of a value that
 * looks as if it needed closing, but has no method that is safe to call on a guess.
 */
export function closeUnasked(value: unknown, owner: Owner, option: string, timeout?: number): unknown {
  // A function is for its holder to call, so only a method of its own closes it.
  const method = findCloser(value);
  if (method) return closeFully(value, method, { timeout, onError: owner.onError });
  const candidates = describeCandidates(value);
  if (candidates === undefined || warned.has(owner)) return;
  warned.add(owner);
  const advice = `${candidates}; give "${option}" a function that closes it`;
  report(owner.onError, new NotCloseableError(`Cannot close ${show(value)} of ${owner.label}: ${advice}`));
}
