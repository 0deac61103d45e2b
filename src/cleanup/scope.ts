import { onAbort } from "../core/abort.ts";
import { isThenable, noop } from "../core/callbacks.ts";
import { checkDuration, checkFunction, checkOptions, checkString, checkWait } from "../core/checks.ts";
import { Drain } from "../core/drain.ts";
import { ClosedError } from "../core/errors.ts";
import { List } from "../core/list.ts";
import { checkRetry, retryLoop, type RetryOptions } from "../core/retry.ts";
import type { Cancel } from "../core/timer.ts";
import type { OwnerOptions, WaitOptions } from "../core/types.ts";
import { type Closeable, closeFully, closerOf, closeUntil } from "./closeable.ts";

/** Options for {@linkcode Scope}. */
export interface ScopeOptions extends OwnerOptions {
  /** Closes the scope when it aborts. */
  signal?: AbortSignal;
}

/** How one step of a scope is closed. */
export interface StepOptions {
  /** Names the step in errors. */
  label?: string;
  /** Milliseconds for the step, retries included, before the scope moves on. */
  timeout?: number;
  /** Tries a failed step again. Default: one attempt. */
  retry?: RetryOptions;
}

interface Step {
  prev: Step | undefined;
  next: Step | undefined;
  /** What the user gave: a resource, or the function of `adopt` or `defer`. */
  given: unknown;
  close: (signal?: AbortSignal) => unknown;
  options: StepOptions | undefined;
  child: Scope | undefined;
}

/** What `move()` hands over. */
interface Contents {
  steps: List<Step>;
  controller: AbortController;
}

/** Takes out the steps that a scope has not yet begun, newest first, for a process that cannot wait for its close. */
export let takeSteps: (scope: Scope) => Pick<Step, "given" | "close">[];

/**
 * Gathers cleanup as things are set up, and runs it newest first. It has the
 * verbs of `AsyncDisposableStack`, and adds labels, deadlines, retries and a signal.
 *
 * @example Hand over a half-built thing only if all of it could be built
 * ```ts
 * import { Scope } from "@leasehold/leasehold";
 *
 * async function start(): Promise<Scope> {
 *   await using scope = new Scope();
 *   const channel = scope.use(new BroadcastChannel("jobs"), { label: "channel" });
 *   scope.adopt(setInterval(() => channel.postMessage("alive"), 1000), clearInterval);
 *   return scope.move(); // Had anything thrown, both would be closed by now.
 * }
 * await using app = await start();
 * ```
 */
export class Scope implements AsyncDisposable {
  readonly #drain: Drain;
  readonly #options: OwnerOptions;
  #contents: Contents = { steps: new List(), controller: new AbortController() };
  #moved = false;
  #running: Step | undefined;
  #unsubscribe: Cancel = noop;
  #leaveParent: Cancel = noop;

  static {
    takeSteps = (scope) => {
      const { steps } = scope.#contents;
      const taken = steps.toArray().reverse();
      for (const step of taken) steps.remove(step);
      return taken;
    };
  }

  /** Makes an empty scope. */
  constructor(options: ScopeOptions = {}) {
    this.#drain = new Drain("scope", options, {
      refuse: (error) => {
        this.#unsubscribe();
        if (!this.#moved) this.#abort(options.signal?.aborted ? options.signal.reason : error);
      },
      cleanup: () => this.#unwind(),
      describe: () => `waiting for ${this.#running?.options?.label ?? "an unlabelled step"}`,
    });
    checkWait("create scope", options);
    this.#options = { name: options.name, onError: options.onError };
    this.#unsubscribe = onAbort(options.signal, () => this.#drain.start());
  }

  /** Aborts when this scope, or one above it, starts to close. */
  get signal(): AbortSignal {
    return this.#contents.controller.signal;
  }

  /** Whether closing has started, or the contents were moved. */
  get closed(): boolean {
    return this.#drain.closed;
  }

  /**
   * Closes `resource` with the scope, and returns it. If the scope is already
   * closed, this closes the resource and throws `ClosedError`, as `adopt` and
   * `defer` do.
   */
  use<T extends Closeable | null | undefined>(resource: T, step?: StepOptions): T {
    if (resource !== null && resource !== undefined) {
      const dispose = closerOf(resource);
      const { onError } = this.#drain;
      const timed = (step?.timeout ?? step?.retry?.attemptTimeout) !== undefined;
      const close = (signal?: AbortSignal) =>
        signal && timed
          ? closeUntil(resource, dispose, signal, onError)
          : closeFully(resource, dispose, undefined, onError);
      this.#add(resource, close, step);
    } else this.#drain.assertOpen(`add to ${this.#drain.label}`);
    return resource;
  }

  /** Calls `close(value)` with the scope, and returns `value`. */
  adopt<T>(value: T, close: (value: T) => unknown, step?: StepOptions): T {
    checkFunction("adopt", "close", close);
    this.#add(close, () => close(value), step);
    return value;
  }

  /** Calls `fn` with the scope. Its signal aborts if the step runs out of time. */
  defer(fn: (signal: AbortSignal) => unknown, step?: StepOptions): void {
    checkFunction("defer", "fn", fn);
    this.#add(fn, (signal = new AbortController().signal) => fn(signal), step);
  }

  /** A scope that closes with this one, or earlier, and is then forgotten by it. */
  child(): Scope {
    this.#drain.assertOpen(`add to ${this.#drain.label}`);
    const child = new Scope(this.#options);
    const { steps } = this.#contents;
    const step = this.#add(child, () => child.close(), undefined, child);
    child.#leaveParent = () => steps.has(step) && steps.remove(step);
    if (this.signal.aborted) child.#abort(this.signal.reason);
    return child;
  }

  /**
   * Moves every step, and `signal`, to a new scope that the caller owns: it has no
   * parent and follows no signal. This scope ends up closed, having run nothing.
   */
  move(): Scope {
    this.#drain.assertOpen(`move ${this.#drain.label}`);
    const heir = new Scope(this.#options);
    heir.#contents = this.#contents;
    this.#contents = { steps: new List(), controller: heir.#contents.controller };
    this.#moved = true;
    this.#drain.start();
    return heir;
  }

  /** Runs every step, newest first, then rejects with an `AggregateError` if any failed. */
  close(options?: WaitOptions): Promise<void> {
    return this.#drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #add(given: unknown, close: Step["close"], options: StepOptions | undefined, child?: Scope): Step {
    const step: Step = { prev: undefined, next: undefined, given, close, options: undefined, child };
    // Added before its options are checked, so that a typo in them cannot leak the resource.
    this.#contents.steps.push(step);
    try {
      if (options !== undefined) step.options = checkStep(options);
    } finally {
      if (this.closed && !this.#running) this.#drain.track(() => this.#unwind());
    }
    if (!this.closed) return step;
    throw new ClosedError(`Cannot add to ${this.#drain.label}: it is closed, so the resource is being closed too`);
  }

  #abort(reason: unknown): void {
    const { steps, controller } = this.#contents;
    controller.abort(reason);
    for (const { child } of steps.toArray()) if (child) child.#abort(reason);
  }

  async #unwind(): Promise<void> {
    const { steps } = this.#contents;
    while ((this.#running = steps.last)) {
      const { close, options } = this.#running;
      steps.remove(this.#running);
      try {
        const closing = options?.timeout === undefined && !options?.retry ? close() : retryLoop(
          `close ${options.label ?? "a step"}`,
          ({ signal }) => close(signal),
          { ...options.retry ?? { maxAttempts: 1 }, timeout: options.timeout, onError: this.#drain.onError },
        );
        if (isThenable(closing)) await closing;
      } catch (error) {
        // A step that was stopped by this scope's own signal, such as a task group, has done as it was asked.
        if (!this.signal.aborted || error !== this.signal.reason) this.#drain.fail(error, options?.label);
      }
    }
    this.#leaveParent();
  }
}

function checkStep(options: StepOptions): StepOptions {
  const action = "add a step";
  const { label, timeout, retry } = checkOptions(action, options, "step");
  if (label !== undefined) checkString(action, "label", label);
  if (timeout !== undefined) checkDuration(action, "timeout", timeout);
  if (retry !== undefined) checkRetry(action, retry, "retry");
  return { label, timeout, retry };
}
