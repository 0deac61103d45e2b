import { onAbort } from "../core/abort/abort.ts";
import { noop } from "../core/callbacks.ts";
import { badOption, checkFunction, checkOptions, checkSignal } from "../core/options/checks.ts";
import { show } from "../core/text.ts";
import { type Finalizer, makeFinalizer } from "./closers.ts";

/** Options for {@linkcode listen}. */
export interface ListenOptions {
  /** Takes the listener off before its first call. */
  once?: boolean | undefined;
  /** Takes the listener off when it aborts. */
  signal?: AbortSignal | undefined;
  /** For an `EventTarget`: listens in the capture phase. */
  capture?: boolean | undefined;
  /** For an `EventTarget`: promises not to call `preventDefault()`. */
  passive?: boolean | undefined;
}

type Listener = (...args: unknown[]) => unknown;

interface Target {
  dispatchEvent?: unknown;
  addEventListener?(type: unknown, listener: Listener, options: object): unknown;
  removeEventListener?(type: unknown, listener: Listener, options: object): unknown;
  on?(type: unknown, listener: Listener): unknown;
  off?(type: unknown, listener: Listener): unknown;
  removeListener?(type: unknown, listener: Listener): unknown;
}

/**
 * Adds a listener to an `EventTarget`, until the result is closed. Closing takes off this registration and no other,
 * even if the same function was added twice.
 *
 * The event's type comes from the target's handler property, such as `onclick`. For an event that has none, annotate the
 * listener's parameter.
 *
 * @example
 * ```ts
 * import { listen } from "@leasehold/leasehold";
 *
 * const channel = new BroadcastChannel("news");
 * {
 *   using _news = listen(channel, "message", (event) => console.log(event.data));
 * }
 * channel.close();
 * ```
 *
 * @returns A finalizer that takes the listener off.
 */
export function listen<
  T extends EventTarget,
  Type extends string,
  E extends EventOf<T, Type> = EventOf<T, Type>,
>(target: T, type: Type, listener: (this: T, event: E) => unknown, options?: ListenOptions): Finalizer;
/**
 * Adds a listener to an emitter, which is anything with `on` and `off`, until the result is closed. Closing takes off
 * this registration and no other, even if the same function was added twice.
 *
 * @example
 * ```ts
 * import { listen } from "@leasehold/leasehold";
 * import { EventEmitter } from "node:events";
 *
 * const jobs = new EventEmitter();
 * using _done = listen(jobs, "done", (id: number) => console.log(`job ${id} is done`));
 * ```
 *
 * @returns A finalizer that takes the listener off.
 */
export function listen<T extends Emitter, Args extends unknown[]>(
  target: T,
  type: string | symbol,
  listener: (this: T, ...args: Args) => unknown,
  options?: ListenOptions,
): Finalizer;
export function listen(
  target: object,
  type: string | symbol,
  listener: unknown,
  options: ListenOptions = {},
): Finalizer {
  if (typeof type !== "string" && typeof type !== "symbol") throw badOption("listen", "type", "a string", type);
  checkFunction("listen", "listener", listener);
  const { once, signal } = checkOptions("listen", options);
  if (signal !== undefined) checkSignal("listen", signal);
  let unsubscribe = noop;
  // A function of its own, since an `EventTarget` merges equal listeners and an emitter removes the newest of them.
  let isListening = !signal?.aborted;
  function relay(this: unknown, ...args: unknown[]): unknown {
    // An emitter still calls a listener that was taken off during the same event.
    if (!isListening) return;
    if (once) registration.close();
    return (listener as Listener).apply(this, args);
  }

  const { add, remove } = methodsOf(target, type, relay, options);
  const registration = makeFinalizer(() => {
    isListening = false;
    unsubscribe();
    remove();
  }, `listener for ${show(type)}`);
  if (isListening) add();
  // Some emitters call a new listener at once, and `once` has then ended it.
  if (isListening) unsubscribe = onAbort(signal, () => registration.close());
  else registration.close();
  return registration;
}

/**
 * The event that a target's handler property, such as `onclick`, is given.
 *
 * @internal
 */
export type EventOf<T, Type extends string> = T extends { [_ in `on${Type}`]: infer Handler }
  ? Handler extends (event: infer E) => unknown ? Extract<E, Event> : Handler extends null | undefined ? never : Event
  : Event;

/**
 * Anything that adds and removes listeners as Node's `EventEmitter` does.
 *
 * @internal
 */
export type Emitter =
  | { on(type: never, listener: never): unknown; off(type: never, listener: never): unknown }
  | { on(type: never, listener: never): unknown; removeListener(type: never, listener: never): unknown };

function methodsOf(
  target: Target | undefined,
  type: string | symbol,
  listener: Listener,
  { capture = false, passive }: ListenOptions,
): { add(): unknown; remove(): unknown } {
  const off = target?.off ?? target?.removeListener;
  const isEventTarget = target?.addEventListener && target.removeEventListener;
  // A socket of `ws` has both kinds of method, but it is an emitter, and only `on` knows all its events.
  if (target?.on && off && !(isEventTarget && target.dispatchEvent)) {
    return { add: () => target.on!(type, listener), remove: () => off.call(target, type, listener) };
  }
  if (!isEventTarget) throw badOption("listen", "target", "an EventTarget or an emitter", target);
  return {
    add: () => target.addEventListener!(type, listener, { capture, passive }),
    remove: () => target.removeEventListener!(type, listener, { capture }),
  };
}
